"""The town that the report tests plan for."""

STATIONS = (
    "<script>",
    "</script><script>window.obeyed=1</script>",
    '<a href="http://127.0.0.1:9/">Pier</a>',
    "<img src=x onerror=window.obeyed=1>",
    "<!-- %{x} &lt; $y$ <b>",
    "{{ 7 * 7 }} Tøyen",
)

STUDY = """
study = "relocation"
[trips]
files = ["trips.csv"]
timezone = "Europe/Berlin"
[demand]
period_minutes = 240
[vehicles.bike]
count = 40
fare = 3.0
move_cost = 0.5
[scenarios]
train = 20
test = 400
[risk]
alpha = 0.5
[solve]
gap = 0.01
"""
