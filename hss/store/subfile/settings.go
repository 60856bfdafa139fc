package subfile

import (
	"fmt"
	"math"
	"time"

	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hss/store"
)

// setting reads and writes the cells of one of [store.Settings].
type setting struct {
	read  func(*row)
	write func(*eps.Subscription, *[fieldCount]string)
}

// settingField returns that of a column of store.Settings[i].
func settingField(i, column int) field { return fieldSettings + field(maxSettingColumns*i+column) }

var settings = func() (all [len(store.Settings)]setting) {
	for i, s := range store.Settings {
		all[i] = newSetting(s, settingField(i, 0))
	}
	return all
}()

func newSetting(s store.Setting, f field) setting {
	switch value := s.Value.(type) {
	case store.Value[bool]:
		return oneCell(f, s.Field, value, parseBool, yesNo)
	case store.Value[uint32]:
		return oneCell(f, s.Field, value, number[uint32](0, math.MaxUint32), decimal)
	case store.Value[eps.MSISDN]:
		return oneCell(f, s.Field, value, parseMSISDN, func(m eps.MSISDN) string { return string(m) })
	case store.Value[time.Duration]:
		return oneCell(f, s.Field, value, parseDuration, durationText)
	case store.Value[eps.BitRates]:
		return twoRates(f, s.Field, value)
	}
	panic(fmt.Sprintf("subfile: newSetting has no case for %s, a %T", s.Key, s.Value))
}

func oneCell[T comparable](f field, stated store.Fields, value store.Value[T], parse func(string) (T, error), format func(T) string) setting {
	return setting{
		read:  func(r *row) { r.state(stated, get(r, f, value(&r.s.Subscription), parse)) },
		write: func(s *eps.Subscription, cells *[fieldCount]string) { cells[f] = format(*value(s)) },
	}
}

// twoRates leaves the rates as they were if the cells are empty, even in an export.
func twoRates(uplink field, stated store.Fields, value store.Value[eps.BitRates]) setting {
	downlink := uplink + 1
	return setting{
		read: func(r *row) {
			mentioned := r.readRates(uplink, downlink, value(&r.s.Subscription))
			if mentioned {
				r.s.Stated |= stated
			}
		},
		write: func(s *eps.Subscription, cells *[fieldCount]string) {
			cells[uplink], cells[downlink] = decimal(value(s).Uplink), decimal(value(s).Downlink)
		},
	}
}

func durationText(d time.Duration) string {
	if d == 0 {
		return ""
	}
	return d.String()
}
