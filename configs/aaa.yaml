# The AAA server of Wi-Fi access, with its defaults. docs/reference/wifi.md explains each key.
#
#   covey aaa -c configs/aaa.yaml --secret SECRET    beside covey hss
#   covey up  -c configs/aaa.yaml --secret SECRET    in a whole core
#
# There is no default secret. --secret adds a client for loopback.
aaa:
  listen: 127.0.0.1:1812
  clients:
    # - name: warehouse          # in the log, and what EG-AKA binds its keys to
    #   from: [192.0.2.0/28]
    #   secret: ...              # 16 characters or more, as from: openssl rand -base64 24
  methods: [eg-aka, eap-aka-prime, eap-aka]
  realms:
    - home                       # those of each station's own network
    - wlan.mnc001.mcc001.3gppnetwork.org
    - wlan.mnc070.mcc999.3gppnetwork.org
  access_network: WLAN
  state_file: auto               # beside the database; keeps the secret of the pseudonyms
  # pseudonym_secret: ...        # in its place, for several servers that share pseudonyms
  reauthentication:
    count: 16
    lifetime: 1h
  session_timeout: 1h            # a barred subscriber stays connected for this long at most
  timeout: 30s
  limits:
    logins: 65536
    replies: 65536
    contexts: 262144
    grants: 262144
  hss:
    identity: aaa.localdomain
    realm: localdomain
    peers:
      - identity: hss.localdomain
        address: 127.0.0.8:3868
