db_uri: {{.Database}}
logger:
global:
  max: {ue: 128}
pcrf:
  freeDiameter: {{.Dir}}/pcrf.conf
