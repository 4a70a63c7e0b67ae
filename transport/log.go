package transport

import (
	"fmt"
	"log/slog"
	"reflect"
	"regexp"
	"strings"

	"github.com/par3cast/par3cast/packetio"
)

// LogValue implements [slog.LogValuer].
func (e Plan) LogValue() slog.Value { return logValue(e) }

// LogValue implements [slog.LogValuer].
func (e Sent) LogValue() slog.Value { return logValue(e) }

// LogValue implements [slog.LogValuer].
func (e SentFile) LogValue() slog.Value { return logValue(e) }

// LogValue implements [slog.LogValuer].
func (e Listening) LogValue() slog.Value { return logValue(e) }

// LogValue implements [slog.LogValuer].
func (e File) LogValue() slog.Value { return logValue(e) }

// LogValue implements [slog.LogValuer].
func (e Saved) LogValue() slog.Value { return logValue(e) }

// LogValue implements [slog.LogValuer].
func (e Mirrored) LogValue() slog.Value { return logValue(e) }

// LogValue implements [slog.LogValuer].
func (e Behind) LogValue() slog.Value { return logValue(e) }

// LogValue implements [slog.LogValuer].
func (e Complete) LogValue() slog.Value { return logValue(e) }

// LogValue implements [slog.LogValuer].
func (e Incomplete) LogValue() slog.Value { return logValue(e) }

// LogValue implements [slog.LogValuer].
func (e Refused) LogValue() slog.Value { return logValue(e) }

// LogValue implements [slog.LogValuer].
func (e Missed) LogValue() slog.Value { return logValue(e) }

// LogValue implements [slog.LogValuer].
func (e Dropped) LogValue() slog.Value { return logValue(e) }

// LogValue implements [slog.LogValuer].
func (e LinkDown) LogValue() slog.Value { return logValue(e) }

// LogValue implements [slog.LogValuer].
func (e LinkUp) LogValue() slog.Value { return logValue(e) }

// LogValue implements [slog.LogValuer].
func (e Warning) LogValue() slog.Value { return logValue(e) }

// LogValue implements [slog.LogValuer].
func (e Progress) LogValue() slog.Value { return logValue(e) }

// LogValue implements [slog.LogValuer].
func (e PeerStatus) LogValue() slog.Value { return logValue(e) }

// LogValue has it logged as an error, and not as the event that it embeds.
func (e *SilenceError) LogValue() slog.Value { return slog.StringValue(e.Error()) }

func logValue(e Event) slog.Value {
	v := reflect.ValueOf(e)
	return slog.GroupValue(append([]slog.Attr{slog.String("kind", logKey(v.Type().Name()))}, logFields(v)...)...)
}

func logFields(v reflect.Value) (attrs []slog.Attr) {
	for field, value := range v.Fields() {
		key := logKey(field.Name)
		switch known := value.Interface().(type) {
		case Losses:
			attrs = append(attrs, logFields(value)...)
		case packetio.SetID, error:
			if !value.IsZero() {
				attrs = append(attrs, slog.String(key, fmt.Sprint(known)))
			}
		case *MissedFiles:
			if known != nil {
				attrs = append(attrs, slog.GroupAttrs(key, logFields(value.Elem())...))
			}
		default:
			if !value.IsZero() {
				attrs = append(attrs, slog.Any(key, known))
			}
		}
	}
	return attrs
}

var wordBoundary = regexp.MustCompile(`([a-z])([A-Z])`)

func logKey(name string) string {
	return strings.ToLower(wordBoundary.ReplaceAllString(name, "${1}_$2"))
}
