package keys

import (
	"bytes"
	"errors"
	"fmt"
	"os"
	"strings"
	"testing"

	"golang.org/x/text/encoding/unicode"
)

// The samples are of format 1, which must open for ever.
const sampleID = "p3c1zrizoozmmxozuqnrgnzemktuf4efwvrengv64zex6dacxc7hx3ta"

func sample(t *testing.T, extension string) string {
	text, err := os.ReadFile("testdata/sample." + extension)
	if err != nil {
		t.Fatal(err)
	}
	return string(text)
}

func Example() {
	id, err := Generate()
	if err != nil {
		panic(err)
	}
	trusted, err := ParsePublic(id.Public().Encode())
	fmt.Println(len(trusted), trusted[0].String() == id.String(), err)
	// Output: 1 true <nil>
}

func TestFilesAsPeopleSaveThem(t *testing.T) {
	for name, change := range map[string]func(string) string{
		"as written": func(s string) string { return s },
		"CRLF":       func(s string) string { return strings.ReplaceAll(s, "\n", "\r\n") },
		"CR":         func(s string) string { return strings.ReplaceAll(s, "\n", "\r") },
		"BOM":        func(s string) string { return "\ufeff" + s },
		"comments": func(s string) string {
			return "\n# office\n\n \t" + strings.TrimSpace(s) + " from the office # too\n\n"
		},
		"no line end": strings.TrimSpace,
		"UTF-16": func(s string) string {
			s, _ = unicode.UTF16(unicode.LittleEndian, unicode.UseBOM).NewEncoder().String(s)
			return s
		},
	} {
		id, err := ParseIdentity([]byte(change(sample(t, "key"))))
		if err != nil || string(id.Public().Encode()) != sample(t, "pub") {
			t.Fatalf("%s: the private key gave %v, %v", name, id, err)
		}
		public, err := ParsePublic([]byte(change(sample(t, "pub"))))
		if err != nil || len(public) != 1 || public[0].String() != sampleID || !bytes.Equal(public[0].hpke, id.Public().hpke) {
			t.Errorf("%s: the public key gave %v, %v", name, public, err)
		}
	}
	if several, err := ParsePublic([]byte(sample(t, "pub") + strings.ToUpper(sampleID))); len(several) != 2 || several[1].String() != sampleID {
		t.Errorf("a key and an ID gave %v, %v", several, err)
	}
}

func TestMistakesAreNamed(t *testing.T) {
	private, public := sample(t, "key"), sample(t, "pub")
	if _, err := ParsePublic([]byte(private)); !errors.Is(err, ErrPrivate) {
		t.Errorf("a private key as a public one gave %v", err)
	}
	if _, err := ParseIdentity([]byte(public)); !errors.Is(err, ErrPublic) {
		t.Errorf("a public key as a private one gave %v", err)
	}
	if _, err := ParseIdentity([]byte(private + private)); err == nil {
		t.Error("two private keys were taken for one")
	}
	for text, want := range map[string]string{
		"# nothing\n":                             "no key",
		"ssh-ed25519 AAAA":                        "line 1: this is not a par3cast key",
		"\n" + public[:80] + "\n" + public[80:]:   "line 2: the key is damaged",
		strings.Replace(public, "-1 ", "-2 ", 1):  "format 2",
		public[:40] + public[44:48] + public[44:]: "damaged",
	} {
		if _, err := ParsePublic([]byte(text)); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func FuzzFiles(f *testing.F) {
	id, _ := Generate()
	f.Add(id.Encode())
	f.Add(append(id.Public().Encode(), id.String()...))
	f.Fuzz(func(t *testing.T, text []byte) {
		if id, err := ParseIdentity(text); err == nil {
			if again, err := ParseIdentity(id.Encode()); err != nil || again.String() != id.String() {
				t.Errorf("an identity did not come back: %v", err)
			}
		}
		public, _ := ParsePublic(text)
		for _, key := range public {
			if again, err := ParsePublic(key.Encode()); err != nil || again[0].String() != key.String() {
				t.Errorf("a public key did not come back: %v", err)
			}
		}
	})
}
