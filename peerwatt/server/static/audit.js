// Says when a newer audit has finished. The page does not reload under its reader, unless it has
// no result yet to be read.
const notice = document.getElementById("waiting");

const timer = setInterval(async () => {
  const { result } = await (await fetch("/api/v1/audit")).json();
  if (!result?.head || result.head.hash === notice.dataset.head) return;
  clearInterval(timer);
  if (!document.getElementById("verdict")) return location.reload();
  notice.replaceChildren(`${notice.dataset.newer} `, notice.querySelector("a"));
}, 2000);
