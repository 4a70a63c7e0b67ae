// Package volume names and writes the .par3 files of a set.
package volume

import (
	"fmt"
	"io/fs"
	"regexp"
	"strings"
	"unicode"

	"github.com/par3cast/par3cast/internal/safefs"
)

var fileName = regexp.MustCompile(`(?s)^(.*?)(\.(vol|part)\d+\+\d+)?\.(?i:par3)$`)

// Stem returns NAME for NAME.par3, NAME.volS+N.par3 and NAME.partS+N.par3.
func Stem(name string) (stem string, ok bool) {
	match := fileName.FindStringSubmatch(name)
	if match == nil {
		return name, false
	}
	return match[1], true
}

// List returns the names of the .par3 files in a directory, by stem. An index
// file comes before its volumes.
func List(dir fs.FS) (map[string][]string, error) {
	entries, err := fs.ReadDir(dir, ".")
	byStem := map[string][]string{}
	for _, e := range entries {
		if stem, ok := Stem(e.Name()); ok && !e.IsDir() {
			byStem[stem] = append(byStem[stem], e.Name())
		}
	}
	return byStem, err
}

func indexName(stem string) string { return stem + ".par3" }

func volumeName(stem, kind string, rows int) string {
	return fmt.Sprintf("%s.%s0+%d.par3", stem, kind, rows)
}

// longestStem leaves room for the longest ending in a name of 255 bytes.
const longestStem = 220

// stemOf makes a stem from a label, which may be anything.
func stemOf(label, fallback string) string {
	stem := strings.Map(func(r rune) rune {
		if unicode.IsControl(r) || r == unicode.ReplacementChar || strings.ContainsRune(`/\`, r) {
			return '_'
		}
		return r
	}, label)
	stem = strings.ToValidUTF8(stem[:min(len(stem), longestStem)], "")
	if again, _ := Stem(indexName(stem)); again != stem {
		stem = strings.ReplaceAll(stem, "+", "_") // it would pass for a volume of another set
	}
	if strings.Trim(stem, ".") == "" || safefs.CheckName(indexName(stem)) != nil {
		return fallback
	}
	return stem
}
