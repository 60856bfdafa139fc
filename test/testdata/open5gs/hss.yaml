db_uri: {{.Database}}
logger:
global:
  max: {ue: 128}
hss:
  freeDiameter: {{.Dir}}/hss.conf
