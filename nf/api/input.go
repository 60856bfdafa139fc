package api

import (
	"encoding/json"
	"errors"
	"io"
	"maps"
	"net/http"
	"net/url"
	"slices"
	"strings"
)

// input is what a route takes beside its path. Anything else is refused, since
// a filter or a dry run that is ignored gives a wrong result.
type input struct {
	query []string
	body  bool
}

var (
	pathOnly = input{}
	withBody = input{body: true}
)

func withQuery(names ...string) input { return input{query: names} }

func (in input) check(r *http.Request) error {
	if err := in.checkQuery(r.URL.RawQuery); err != nil || in.body || r.ContentLength == 0 {
		return err
	}
	// Some clients send {} with every request.
	if _, err := read[struct{}](r); err != nil && !errors.Is(err, io.EOF) {
		return refuse(http.StatusBadRequest, "this route takes no body")
	}
	return nil
}

func (in input) checkQuery(raw string) error {
	query, err := url.ParseQuery(raw)
	if err != nil {
		return refuse(http.StatusBadRequest, "the query is malformed: %w; %s", err, in.parameters())
	}
	for _, name := range slices.Sorted(maps.Keys(query)) {
		switch values := query[name]; {
		case !slices.Contains(in.query, name):
			return refuse(http.StatusBadRequest, "the parameter %.64q is unknown; %s", name, in.parameters())
		case len(values) > 1:
			return refuse(http.StatusBadRequest, "the parameter %q is given more than once", name)
		case values[0] == "" && name != "after": // that is empty for the first page
			return refuse(http.StatusBadRequest, "the parameter %q has no value", name)
		}
	}
	return nil
}

func (in input) parameters() string {
	if len(in.query) == 0 {
		return "this route takes none"
	}
	return "this route takes " + strings.Join(in.query, ", ")
}

// read decodes a body of exactly one JSON value, with no unknown field.
func read[T any](r *http.Request) (v T, err error) {
	decoder := json.NewDecoder(r.Body)
	decoder.DisallowUnknownFields()
	err = decoder.Decode(&v)
	if err == nil {
		if _, after := decoder.Token(); !errors.Is(after, io.EOF) {
			err = errors.New("there is more after the object")
		}
	}
	if _, over := errors.AsType[*http.MaxBytesError](err); over || err == nil {
		return v, err
	}
	if wrong, ok := errors.AsType[*json.UnmarshalTypeError](err); ok { // its text has the value, which may be a key
		return v, refuse(http.StatusBadRequest, "the field %q has the wrong type, or is out of range", wrong.Field)
	}
	return v, refuse(http.StatusBadRequest, "the body is not the JSON that is expected: %w", err)
}
