// Package volume names and writes the .par3 files of a set.
package volume

import (
	"fmt"
	"io/fs"
	"regexp"
	"strconv"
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

// IndexName is the name of a set's index file.
func IndexName(stem string) string { return stem + ".par3" }

// A Volume is a range of rows, of the kind "vol" for recovery or "part" for data.
type Volume struct {
	Name         string
	First, Count int
}

// Split divides rows evenly among up to so many volumes.
func Split(stem, kind string, rows, volumes int) (all []Volume) {
	volumes = min(volumes, rows)
	if volumes <= 0 {
		return nil
	}
	// The numbers are padded to the width of the largest, so that the names sort.
	firstWidth := len(strconv.Itoa((volumes - 1) * rows / volumes))
	countWidth := len(strconv.Itoa((rows + volumes - 1) / volumes))
	for i := range volumes {
		first := i * rows / volumes
		count := (i+1)*rows/volumes - first
		name := fmt.Sprintf("%s.%s%0*d+%0*d.par3", stem, kind, firstWidth, first, countWidth, count)
		all = append(all, Volume{Name: name, First: first, Count: count})
	}
	return all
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
	if again, _ := Stem(IndexName(stem)); again != stem {
		stem = strings.ReplaceAll(stem, "+", "_") // it would pass for a volume of another set
	}
	if strings.Trim(stem, ".") == "" || safefs.CheckStorable(IndexName(stem)) != nil {
		return fallback
	}
	return stem
}
