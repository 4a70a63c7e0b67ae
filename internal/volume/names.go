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

// The kinds of volume, as their names have them.
const (
	Recovery = "vol"
	Data     = "part"
)

// Suffix returns ".volS+N" or ".partS+N" from a volume's name, and nothing from any other.
func Suffix(name string) string {
	if match := fileName.FindStringSubmatch(name); match != nil {
		return match[2]
	}
	return ""
}

// A Label is what a volume's suffix says.
type Label struct {
	Kind                   string
	First, Count           int
	FirstWidth, CountWidth int // in digits
}

// The numbers fit in 32 bits, with room to add them.
var suffixForm = regexp.MustCompile(`^\.(vol|part)(0{0,32}\d{1,9})\+(0{0,32}\d{1,9})$`)

// ParseSuffix reads what [Suffix] returns for a volume.
func ParseSuffix(suffix string) (_ Label, ok bool) {
	match := suffixForm.FindStringSubmatch(suffix)
	if match == nil {
		return Label{}, false
	}
	first, _ := strconv.Atoi(match[2]) // the pattern admits only numbers
	count, _ := strconv.Atoi(match[3])
	return Label{Kind: match[1], First: first, Count: count, FirstWidth: len(match[2]), CountWidth: len(match[3])}, true
}

// Suffix is the reverse of [ParseSuffix].
func (l Label) Suffix() string {
	return fmt.Sprintf(".%s%0*d+%0*d", l.Kind, l.FirstWidth, l.First, l.CountWidth, l.Count)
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
		label := Label{Kind: kind, First: first, Count: count, FirstWidth: firstWidth, CountWidth: countWidth}
		all = append(all, Volume{Name: IndexName(stem + label.Suffix()), First: first, Count: count})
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
