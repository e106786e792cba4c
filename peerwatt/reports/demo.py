# shim
from peerwatt.reports.run import demo_text as demo_text
from peerwatt.reports.run import write_demo_json as write_demo_json
