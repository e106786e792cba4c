# Expected prices for a car charger or a battery, as in docs/api.md#expected-prices.
# TOKEN is from POST /api/v1/device-token; an open market needs none.

# For evcc (https://docs.evcc.io/en/docs/tariffs). Set `feedin` likewise, from .../export.
tariffs:
  currency: THB
  grid:
    type: custom
    forecast:
      source: http
      uri: https://market.example/api/v1/participants/3/expected-prices/import?kw=7.4
      auth: { type: bearer, token: TOKEN }
---
# For Home Assistant (https://www.home-assistant.io/integrations/sensor.rest/).
# Put `peerwatt_token: Bearer TOKEN` in secrets.yaml.
sensor:
  - platform: rest
    name: Expected import price
    resource: https://market.example/api/v1/participants/3/expected-prices/import
    headers:
      Authorization: !secret peerwatt_token
    value_template: "{{ value_json[0].value }}"
    json_attributes: [start, end]
    unit_of_measurement: THB/kWh
    scan_interval: 60
