package console

import (
	"encoding/base64"
	"fmt"
	"reflect"
	"slices"
	"strings"
	"unicode/utf8"
)

// exactBytes returns a field NAME_base64, with a comma before it, for each text or
// list of texts in an event that is not UTF-8. JSON cannot hold those: two names in
// Latin-1 would become one.
func exactBytes(event reflect.Value) string {
	var fields strings.Builder
	for field, value := range event.Fields() {
		if !field.IsExported() {
			continue
		}
		name, _, _ := strings.Cut(field.Tag.Get("json"), ",")
		switch value := value.Interface().(type) {
		case string:
			if isMangled(value) {
				fmt.Fprintf(&fields, `,"%s_base64":%s`, name, quoteBase64(value))
			}
		case []string:
			if slices.ContainsFunc(value, isMangled) {
				fmt.Fprintf(&fields, `,"%s_base64":[%s]`, name, quoteBase64(value...))
			}
		}
	}
	return fields.String()
}

func isMangled(text string) bool { return !utf8.ValidString(text) }

func quoteBase64(texts ...string) string {
	quoted := make([]string, len(texts))
	for i, text := range texts {
		quoted[i] = `"` + base64.StdEncoding.EncodeToString([]byte(text)) + `"`
	}
	return strings.Join(quoted, ",")
}
