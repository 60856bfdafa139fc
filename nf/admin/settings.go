package admin

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hss/store"
)

// This file puts [store.Settings] into the JSON of a subscriber and of an edit,
// as members beside those that their structs declare.

// seconds is how the API has a time.Duration.
type seconds time.Duration

func (s *seconds) MarshalJSON() ([]byte, error) {
	return json.Marshal(uint32(time.Duration(*s) / time.Second))
}

func (s *seconds) UnmarshalJSON(b []byte) error {
	var n uint32
	err := json.Unmarshal(b, &n)
	*s = seconds(time.Duration(n) * time.Second)
	return err
}

// jsonValue returns the address of a setting, for package json.
func jsonValue(s store.Setting, sub *eps.Subscription) any {
	if value, ok := s.Value.(store.Value[time.Duration]); ok {
		return (*seconds)(value(sub))
	}
	return s.Value.Pointer(sub)
}

// MarshalJSON implements json.Marshaler.
func (s Subscriber) MarshalJSON() ([]byte, error) {
	type declared Subscriber
	object, err := json.Marshal(declared(s))
	if err != nil {
		return nil, err
	}
	for _, setting := range store.Settings {
		value, err := json.Marshal(jsonValue(setting, &s.Subscription))
		if err != nil {
			return nil, err
		}
		object = fmt.Appendf(object[:len(object)-1], ",%q:%s}", setting.Key, value)
	}
	return object, nil
}

// UnmarshalJSON implements json.Unmarshaler.
func (s *Subscriber) UnmarshalJSON(object []byte) error {
	type declared Subscriber
	var members map[string]json.RawMessage
	err := errors.Join(json.Unmarshal(object, (*declared)(s)), json.Unmarshal(object, &members))
	for _, setting := range store.Settings {
		if value, ok := members[setting.Key]; ok {
			err = errors.Join(err, json.Unmarshal(value, jsonValue(setting, &s.Subscription)))
		}
	}
	return err
}

// UnmarshalJSON implements json.Unmarshaler. It refuses an unknown member.
func (e *Edit) UnmarshalJSON(object []byte) error {
	type declared Edit
	return e.decode(object, (*declared)(e))
}

// UnmarshalJSON implements json.Unmarshaler. It refuses an unknown member.
func (n *NewSubscriber) UnmarshalJSON(object []byte) error {
	type declared Edit
	err := n.decode(object, &struct {
		IMSI *eps.IMSI `json:"imsi"`
		*declared
	}{&n.IMSI, (*declared)(&n.Edit)})
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		wrong.Field = strings.TrimPrefix(wrong.Field, "declared.")
	}
	return err
}

// decode takes the settings out of an object, and decodes the other members into rest.
func (e *Edit) decode(object []byte, rest any) error {
	var members map[string]json.RawMessage
	if err := json.Unmarshal(object, &members); err != nil {
		return err
	}
	for _, key := range slices.Sorted(maps.Keys(members)) {
		at := slices.IndexFunc(store.Settings[:], func(s store.Setting) bool { return strings.EqualFold(s.Key, key) })
		if at < 0 {
			continue
		}
		if err := e.addSetting(store.Settings[at], members[key]); err != nil {
			return err
		}
		delete(members, key)
	}
	object, err := json.Marshal(members)
	if err != nil {
		return err
	}
	return decodeStrictly(object, rest)
}

// addSetting has the edit decode value over the stored one. So an object may give
// only some of its members.
func (e *Edit) addSetting(s store.Setting, value json.RawMessage) error {
	if string(value) == "null" {
		return nil
	}
	err := decodeStrictly(value, jsonValue(s, new(eps.Subscription)))
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok {
		wrong.Field = strings.TrimSuffix(s.Key+"."+wrong.Field, ".")
	}
	e.Settings = append(e.Settings, func(sub *eps.Subscription) {
		_ = json.Unmarshal(value, jsonValue(s, sub)) // it was checked above
	})
	return err
}

func decodeStrictly(value []byte, into any) error {
	decoder := json.NewDecoder(bytes.NewReader(value))
	decoder.DisallowUnknownFields()
	return decoder.Decode(into)
}
