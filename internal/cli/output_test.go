package cli

import (
	"bytes"
	"errors"
	"strings"
	"testing"

	"github.com/par3cast/par3cast/transport"
)

func TestTextFromTheWireIsEscaped(t *testing.T) {
	const hostile = "é😀\x1b[2J\u009b\u202e\xff\r"
	var stderr bytes.Buffer
	o := &output{program: "par3recv", stderr: &stderr}
	o.report(transport.Complete{Name: hostile})
	o.report(transport.Incomplete{Name: hostile, Creator: hostile + ".", Missing: []string{hostile}})
	o.report(transport.Warning{Message: hostile})
	o.fail(errors.New(hostile))
	if got := strings.Count(stderr.String(), `é😀\x1b[2J\u009b\u202e\xff\r`); got != 6 {
		t.Errorf("%d of 6 texts were escaped:\n%q", got, stderr.String())
	}
}
