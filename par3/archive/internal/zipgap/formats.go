package zipgap

import (
	"archive/zip"
	"errors"
	"io"
	"regexp"
	"slices"
)

const (
	// splitSignature starts the first part of a split archive.
	splitSignature = "PK\x07\x08"
	// apkSignature ends the signatures of an Android package.
	apkSignature = "APK Sig Block 42"

	// mediaTypeEntry holds the type of an OpenDocument file, an EPUB book and their like.
	mediaTypeEntry   = "mimetype"
	longestMediaType = 255
	// officeEntry is in every Office Open XML document.
	officeEntry = "[Content_Types].xml"
)

var (
	partName     = regexp.MustCompile(`(?i)\.z\d{2,}$`)
	openDocument = regexp.MustCompile(`^application/vnd\.(oasis\.opendocument|sun\.xml)\.`)
)

// isEarlierPart reports whether a file without sound end records looks like a
// part of a split archive. Only the last part has them.
func (z *File) isEarlierPart() bool {
	return z.hasAt(0, splitSignature) || partName.MatchString(z.file.Name())
}

func (z *File) hasAt(offset int64, text string) bool {
	found := make([]byte, len(text))
	_, err := z.file.ReadAt(found, offset)
	return err == nil && string(found) == text
}

// checkFormat fails for the formats, built on ZIP, whose readers take no gap.
func (z *File) checkFormat(entries *zip.Reader) error {
	if z.hasAt(z.entriesSize-int64(len(apkSignature)), apkSignature) {
		return errors.New("it is a signed Android package, whose signatures must lie right before the central directory")
	}
	if openDocument.Match(mediaType(entries)) {
		return errors.New("it is an OpenDocument file, and LibreOffice rejects one with bytes that belong to no entry")
	}
	return nil
}

// mediaType returns as much of a document's type as can be read.
func mediaType(entries *zip.Reader) []byte {
	f, err := entries.Open(mediaTypeEntry)
	if err != nil {
		return nil
	}
	defer f.Close()
	text, _ := io.ReadAll(io.LimitReader(f, longestMediaType))
	return text
}

func isDocument(entries *zip.Reader) bool {
	return slices.ContainsFunc(entries.File, func(f *zip.File) bool { return f.Name == mediaTypeEntry || f.Name == officeEntry })
}
