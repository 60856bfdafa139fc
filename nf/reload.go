package nf

import (
	"reflect"
	"slices"
	"strings"

	"github.com/covey-epc/covey/internal/yamlconf"
)

// Reload takes the log level and the API's token from a new configuration, and
// logs the keys that need a restart. If load fails, nothing changes.
func (n *Node) Reload(load func() (Config, error)) {
	cfg, err := load()
	var token string
	if err == nil {
		token, err = cfg.Token()
	}
	if err != nil {
		n.log.Error("the configuration stays as it was", "error", err)
		return
	}
	n.level.Set(cfg.Log.Level)
	n.token.Store(&token)
	n.log.Info("reloaded", "log_level", cfg.Log.Level)

	cfg.Log.Level, cfg.API.TokenFile = n.cfg.Log.Level, n.cfg.API.TokenFile
	keys := changedKeys("", reflect.ValueOf(n.cfg), reflect.ValueOf(cfg))
	for _, f := range functions {
		if !slices.Contains(n.names, f.Name) {
			keys = slices.DeleteFunc(keys, func(key string) bool { return strings.HasPrefix(key, f.Name+".") })
		}
		if len(n.names) > 1 && slices.Contains(cfg.Up(), f.Name) != slices.Contains(n.cfg.Up(), f.Name) {
			keys = append(keys, f.Name)
		}
	}
	slices.Sort(keys)
	if len(keys) > 0 {
		n.log.Warn("some changes need a restart", "keys", strings.Join(keys, ","))
	}
}

func changedKeys(key string, a, b reflect.Value) (keys []string) {
	if a.Kind() == reflect.Struct && len(yamlconf.Fields(a)) > 0 {
		others := yamlconf.Fields(b)
		for name, field := range yamlconf.Fields(a) {
			keys = append(keys, changedKeys(strings.TrimPrefix(key+"."+name, "."), field, others[name])...)
		}
	} else if !reflect.DeepEqual(a.Interface(), b.Interface()) {
		keys = append(keys, key)
	}
	return keys
}
