// Rewrites the contracts with a switch on each check, so that one build holds every mutant.
// The block's coinbase says which mutant is switched on.
const { compile, failOn, source } = require("./compile.cjs");

const SWITCHES = `
library Mutant {
    function on(uint256 id) internal view returns (bool) {
        return id != 0 && uint160(address(block.coinbase)) == id;
    }
    function force(bool value, uint256 toTrue, uint256 toFalse) internal view returns (bool) {
        return on(toTrue) || (value && !on(toFalse));
    }
}`;
// With their switches these overflow the stack if they are inlined, which an early return stops.
const NOT_INLINED = ["Metering._restate"];
const REFUSAL = /^[{\s]*(revert|return \(?Rejection\.)/;
const MOVED_BOUND = { "<": "<=", "<=": "<", ">": ">=", ">=": ">" };
const MOVED_YUL_BOUND = { lt: "<=", gt: ">=", slt: "<=", sgt: ">=" };
/** The files that a version mutates. What a later one takes from v1 is mutated with v1. */
const ownFiles = (version) => (version === "v1" ? "src/" : `src/${version}/`);

const isJunction = (node) => ["&&", "||"].includes(node.operator);
const isBoolean = (node) => node?.typeDescriptions?.typeString === "bool";

function children(node) {
  return Object.values(node)
    .flat()
    .filter((child) => child?.nodeType);
}

/** The parts of a condition that are joined by `&&`, `||` and `!`. */
function leaves(node) {
  const joins = isJunction(node) || node.operator === "!" || node.nodeType === "TupleExpression";
  return joins ? children(node).flatMap(leaves) : [node];
}

/** The value of a condition whose `leaf` is fixed, or undefined if that still varies. */
function valueWith(node, leaf, value) {
  if (node === leaf) return value;
  if (!leaves(node).includes(leaf)) return undefined;
  const parts = children(node).map((child) => valueWith(child, leaf, value));
  if (isJunction(node)) return parts.find((part) => part === (node.operator === "||"));
  return node.operator === "!" && parts[0] !== undefined ? !parts[0] : parts[0];
}

class Rewriter {
  constructor(version, file, mutants) {
    this.version = version;
    this.own = file.startsWith(ownFiles(version));
    this.mutants = mutants;
    this.bytes = Buffer.from(source(file));
    this.edits = [];
  }

  span(node) {
    const [start, length] = node.src.split(":").map(Number);
    return [start, start + length];
  }

  text(node) {
    return this.bytes.toString("utf8", ...this.span(node));
  }

  replace(node, text) {
    this.edits.push([...this.span(node), text]);
  }

  /** Returns the number that switches the new mutant on. Others' code gets none. */
  add(node, change) {
    if (!this.own) return 0;
    const name = `${this.scope}: ${this.text(node).replace(/\s+/g, " ")} => ${change}`;
    const earlier = this.mutants.filter((other) => other.replace(/ #\d+$/, "") === name).length;
    return this.mutants.push(earlier ? `${name} #${earlier + 1}` : name);
  }

  /** `refusing` is the value at which the condition refuses a call, if it guards one. */
  condition(node, refusing) {
    for (const leaf of leaves(node)) {
      if (leaf.nodeType === "Literal") continue;
      // A guard that refuses everything fails any test, and would only pad the count.
      const forced = [true, false].map((value) =>
        refusing !== undefined && valueWith(node, leaf, value) === refusing
          ? 0
          : this.add(leaf, value),
      );
      let text = this.text(leaf);
      const bound = MOVED_BOUND[leaf.operator];
      if (bound) {
        const moved = this.text(leaf.leftExpression) + bound + this.text(leaf.rightExpression);
        text = `Mutant.on(${this.add(leaf, bound)}) ? ${moved} : ${text}`;
      }
      this.replace(leaf, `Mutant.force(${text}, ${forced})`);
    }
  }

  /** Forces each condition and comparison in assembly either way, and moves each bound. */
  assembly(node, parent) {
    const called = node.functionName?.name;
    const switches = [];
    const on = (change) => `eq(coinbase(), ${this.add(node, change)})`;
    if (node === parent?.condition || MOVED_YUL_BOUND[called] || called === "eq") {
      // A loop that never ends, or that always breaks, would only pad the count.
      const pads =
        node === parent.condition &&
        (parent.nodeType === "YulForLoop" || /\bbreak\s*}$/.test(this.text(parent.body)));
      if (!pads) switches.push(`or(${on(true)}, `);
      switches.push(`mul(iszero(${on(false)}), `);
    }
    if (MOVED_YUL_BOUND[called]) {
      const equal = `eq(${node.arguments.map((each) => this.text(each))})`;
      switches.push(`or(and(${on(MOVED_YUL_BOUND[called])}, ${equal}), `);
    }
    if (switches.length) {
      const [start, end] = this.span(node);
      this.edits.push([start, start, switches.join("")], [end, end, ")".repeat(switches.length)]);
    }
    for (const child of this.inOrder(children(node))) this.assembly(child, node);
  }

  inOrder(nodes) {
    return nodes.sort((a, b) => this.span(a)[0] - this.span(b)[0]);
  }

  visit(node) {
    const { nodeType: type, expression } = node;
    if (type === "ContractDefinition") this.contract = node.name;
    if (type === "FunctionDefinition" || type === "ModifierDefinition") {
      this.scope = `${this.contract}.${node.name || node.kind}`;
      if (NOT_INLINED.includes(this.scope)) {
        const inside = this.span(node.body)[0] + 1;
        this.edits.push([inside, inside, "if (Mutant.on(2 ** 32)) return;"]);
      }
    }
    let done;
    if (type === "ModifierDefinition") {
      const [start, end] = this.span(node.body);
      this.replace(node.parameters, "(uint256 mutant)");
      this.edits.push([start, start, "{ if (Mutant.on(mutant)) { _; } else "], [end, end, "}"]);
    } else if (node.kind === "modifierInvocation") {
      this.replace(node, `${this.text(node)}(${this.add(node, "removed")})`);
    } else if (!this.own) {
      // Only OpenZeppelin's modifiers are switched.
    } else if (type === "InlineAssembly") {
      return this.assembly(node.AST);
    } else if (type === "Conditional" && this.version !== "v1") {
      this.condition((done = node.condition));
    } else if (type === "FunctionCall" && expression.name === "require") {
      return this.condition(node.arguments[0], false);
    } else if (type === "IfStatement" || type === "WhileStatement") {
      const refuses = node.trueBody && REFUSAL.test(this.text(node.trueBody));
      this.condition((done = node.condition), refuses || undefined);
    } else if (isJunction(node)) {
      return this.condition(node);
    } else if (type === "Return" && isBoolean(expression)) {
      return this.condition(expression);
    } else if (type === "ExpressionStatement" && expression.nodeType === "FunctionCall") {
      if (expression.expression.name !== "require") {
        const [start] = this.span(node);
        this.edits.push([start, start, `if (Mutant.on(${this.add(node, "removed")})) {} else `]);
      }
    }
    for (const child of this.inOrder(children(node))) if (child !== done) this.visit(child);
  }

  result() {
    if (!this.edits.length) return this.bytes.toString();
    let [text, position] = ["", 0];
    for (const [start, end, replacement] of this.edits.sort((a, b) => a[0] - b[0] || a[1] - b[1])) {
      text += this.bytes.toString("utf8", position, start) + replacement;
      position = end;
    }
    return `${text}${this.bytes.toString("utf8", position)}\nimport {Mutant} from "Mutant.sol";`;
  }
}

/** The mutants' names, the first numbered 1, and the sources that hold them. */
function rewrite(version) {
  const parsed = compile(version, source, { outputSelection: { "*": { "": ["ast"] } } });
  const mutants = [];
  const texts = { "Mutant.sol": SWITCHES };
  for (const [file, { ast }] of Object.entries(parsed.sources)) {
    const rewriter = new Rewriter(version, file, mutants);
    rewriter.visit(ast);
    const text = rewriter.result();
    texts[file] = file.startsWith("src/") ? text.replace(/\bpure\b/g, "view") : text;
  }
  return { mutants, texts };
}

/** solc's output for those sources, which takes minutes. */
function build(version, texts) {
  const output = compile(version, (file) => texts[file]);
  failOn((output.errors ?? []).filter((problem) => problem.severity === "error"));
  return output;
}

module.exports = { build, rewrite };
