package subfile

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"regexp"
	"strings"

	"github.com/covey-epc/covey/aka"
	"github.com/covey-epc/covey/eps"
	"github.com/covey-epc/covey/hss/store"
)

// srsEPC ignores comments, so an export keeps in them what a row has no place for.
const (
	notePrefix = "#covey/"
	// settingsNote has the other columns of a CSV export, as a URL's query, for the row below it.
	settingsNote = notePrefix + "1/settings "
	// withheldNote has a row that srsEPC must not serve.
	withheldNote = notePrefix + "1/withheld "
)

// note holds the settings of one subscriber.
type note struct{ store.Subscriber }

func (t *table) readComment(line int, text string) error {
	if query, ok := strings.CutPrefix(text, settingsNote); ok {
		return t.readNote(strings.TrimRight(query, ",;\t")) // a spreadsheet pads short rows
	}
	if text, ok := strings.CutPrefix(text, withheldNote); ok {
		cells, _ := splitCells(nil, text, t.separator, nil) // only quotes can fail
		if imsi, err := parseIMSI(t.cell(cells, fieldIMSI)); err != nil || t.note == nil || t.note.IMSI != imsi {
			return errors.New("this withheld row has lost the line of settings above it")
		}
		return t.readCells(line, cells)
	}
	if strings.HasPrefix(text, notePrefix) {
		return errors.New("a newer covey wrote this line")
	}
	return nil
}

func (t *table) readNote(query string) error {
	values, err := url.ParseQuery(query)
	if err != nil {
		return errors.New("the line of settings is damaged")
	}
	r := &t.noteRow
	*r = row{clears: store.AllFields}
	for _, f := range exportColumns {
		r.cells[f] = values.Get(f.String())
	}
	get(r, fieldIMSI, &r.s.IMSI, parseIMSI)
	r.readSettings()
	t.note = &note{r.s}
	return r.err
}

// complete adds the note, if it is the subscriber's, to what its row said. The
// row wins, since someone may have edited it.
func (n *note) complete(s *store.Subscriber) {
	if strings.HasPrefix(s.Name, "ue") && s.Name == placeholder(s.IMSI) {
		s.Name, s.Stated = "", s.Stated&^store.FieldName
	}
	if n == nil || n.IMSI != s.IMSI {
		return
	}
	if from, to := s.Subscription.APNs, n.Subscription.APNs; len(from) > 0 && len(to) > 0 {
		to[0].QCI, to[0].IPv4 = cmp.Or(from[0].QCI, to[0].QCI), cmp.Or(from[0].IPv4, to[0].IPv4)
	}
	s.Name, s.Group, s.Suspended = cmp.Or(s.Name, n.Name), n.Group, n.Suspended
	s.Subscription, s.Stated = n.Subscription, s.Stated|n.Stated
}

// placeholder stands for a name that is empty, or that a row cannot hold.
func placeholder(imsi eps.IMSI) string { return "ue" + imsi.String() }

var plainName = regexp.MustCompile(`^\pL([\pL\d _.-]*[\pL\d])?$`)

type srsEPCWriter struct {
	*exporter
	addresses map[netip.Addr]bool
	cells     [fieldCount]string
}

func newSrsEPCWriter(e *exporter) writer {
	_, _ = e.out.WriteString("# Name,Auth,IMSI,Key,OP_Type,OP/OPc,AMF,SQN,QCI,IP_alloc\n") // Flush reports an error
	return (&srsEPCWriter{exporter: e, addresses: map[netip.Addr]bool{}}).write
}

func (w *srsEPCWriter) write(s *store.Subscriber) error {
	// plain is the subscriber as its row alone tells it.
	plain := store.Subscriber{IMSI: s.IMSI, Credentials: s.Credentials, AMF: s.AMF, SQN: s.SQN, Subscription: store.DefaultSubscription()}
	if plainName.MatchString(s.Name) && protect(s.Name) == s.Name && s.Name != placeholder(s.IMSI) {
		plain.Name = s.Name
	}
	apn, admitted := &plain.Subscription.APNs[0], store.Admits(&s.Subscription, eps.NoWBEUTRAN)
	if admitted {
		apn.QCI, apn.IPv4 = s.Subscription.APNs[0].QCI, w.claim(s)
	} else if len(s.Subscription.APNs) > 0 {
		apn.QCI = s.Subscription.APNs[0].QCI
	}
	prefix := ""
	if !plain.Equal(s) {
		prefix = settingsNote + w.settingsOf(s) + "\n"
		w.warn(s, "srsEPC has no place for groups, APNs and other settings: they are in comments, which it drops when it saves the file")
	}
	if !admitted {
		prefix += withheldNote
		w.warn(s, "srsEPC cannot refuse a subscriber: rows that are barred, restricted or without an APN are commented out")
	}
	algorithm := "mil"
	if s.Credentials.Algorithm == aka.XOR {
		algorithm = "xor"
	}
	_, err := fmt.Fprintf(w.out, "%s%s,%s,%v,%x,opc,%x,%04x,%012x,%d,%s\n", prefix, cmp.Or(plain.Name, placeholder(s.IMSI)), algorithm, s.IMSI,
		s.Credentials.K[:], s.Credentials.OPc[:], uint16(s.AMF), uint64(s.SQN), apn.QCI, cmp.Or(addressText(apn.IPv4), "dynamic"))
	return err
}

// claim returns the subscriber's static address, unless another has it: srsEPC would not start.
func (w *srsEPCWriter) claim(s *store.Subscriber) netip.Addr {
	a := s.Subscription.APNs[0].IPv4
	if a.IsValid() && w.addresses[a] {
		w.warn(s, "srsEPC refuses a static address that is used twice: later rows have a dynamic one")
		return netip.Addr{}
	}
	w.addresses[a] = true
	return a
}

func (w *srsEPCWriter) settingsOf(s *store.Subscriber) string {
	cells := &w.cells
	cellsOf(s, cells)
	query := fieldIMSI.String() + "=" + cells[fieldIMSI]
	for _, f := range exportColumns[fieldGroup:] {
		if cells[f] != "" && f != fieldAlgorithm {
			query += "&" + f.String() + "=" + url.QueryEscape(cells[f])
		}
	}
	return query
}
