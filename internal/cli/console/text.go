package console

import (
	"encoding/json"
	"fmt"
	"reflect"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode/utf8"
)

// An Event is a struct with at least one field that package json writes.
type Event interface {
	// Kind is the value of the field "event".
	Kind() string
}

// timeFormat is RFC 3339 with a fixed width, so that times sort as text.
const timeFormat = "2006-01-02T15:04:05.000000Z07:00"

// encode returns an event's line. Scripts rely on the order: kind, fields, time.
func encode(e Event, at time.Time) string {
	var object strings.Builder
	encoder := json.NewEncoder(&object)
	encoder.SetEscapeHTML(false)
	if err := encoder.Encode(e); err != nil { // a number that JSON cannot hold
		return encode(unencodable{Message: fmt.Sprintf("cannot write a %q event: %v", e.Kind(), err)}, at)
	}
	fields := strings.TrimSuffix(strings.TrimPrefix(object.String(), "{"), "}\n")
	fields = controls.ReplaceAllStringFunc(fields, func(control string) string {
		return fmt.Sprintf(`\u%04x`, []rune(control)[0])
	})
	fields += exactBytes(reflect.ValueOf(e))
	return fmt.Sprintf(`{"event":%q,%s,"time":%q}`+"\n", e.Kind(), fields, at.UTC().Format(timeFormat))
}

type unencodable struct {
	Message string `json:"message"`
}

func (unencodable) Kind() string { return "warning" }

// controls are the characters that steer a terminal, and that package json leaves as they are.
var controls = regexp.MustCompile(`[\x{7f}-\x{9f}\x{202a}-\x{202e}\x{2066}-\x{2069}]`)

// escape spells out all that is not printable, as a Go string would.
func escape(text string) string {
	var escaped strings.Builder
	for len(text) > 0 {
		r, size := utf8.DecodeRuneInString(text)
		if strconv.IsGraphic(r) && (r != utf8.RuneError || size > 1) {
			escaped.WriteString(text[:size])
		} else {
			escaped.WriteString(strings.Trim(strconv.Quote(text[:size]), `"`))
		}
		text = text[size:]
	}
	return escaped.String()
}
