# Alerts show at http://127.0.0.1:9093. To be paged, give this receiver an email, chat or pager entry.
route:
  receiver: control-room
  group_by: [site, series]
receivers:
  - name: control-room
