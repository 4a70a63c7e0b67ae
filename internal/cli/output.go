package cli

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"os"
	"regexp"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/term"
)

// An output writes lines for people to standard error, and events for programs.
type output struct {
	program    string
	json       bool
	stdoutBusy bool // it carries data, so events take the place of the lines
	eachAlone  bool // a plan survives its loss or its outage, not both
	confirming bool // UDP receivers are asked to answer
	toppingUp  bool
	metricsURL string
	keyIsNew   bool // no identity was given

	stdout, stderr io.Writer
	progress
}

func newOutput(program string) *output {
	o := &output{program: program, stdout: os.Stdout, stderr: os.Stderr}
	o.terminal = term.IsTerminal(int(os.Stderr.Fd())) && os.Getenv("TERM") != "dumb"
	return o
}

func (o *output) quiet() bool { return o.json && o.stdoutBusy }

// say writes a message, escaped so that no text from the wire can steer a terminal.
func (o *output) say(message string) {
	if o.quiet() {
		return
	}
	w := o.stderr
	if o.bars != nil {
		w = o.bars // which prints above them
	}
	for line := range strings.SplitSeq(message, "\n") {
		fmt.Fprintf(w, "%s: %s\n", o.program, escape(line))
	}
}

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

// record writes an event, if --json asks for that.
func (o *output) record(e event) {
	if !o.json {
		return
	}
	w := o.stdout
	if o.stdoutBusy {
		w = o.stderr
	}
	var line strings.Builder
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	_ = encoder.Encode(e)                                                 // every field can be encoded
	_, _ = io.WriteString(w, controls.ReplaceAllStringFunc(line.String(), // a reader that went away is no reason to drop a transfer
		func(control string) string { return fmt.Sprintf(`\u%04x`, []rune(control)[0]) }))
}

// controls are the characters that steer a terminal, and that package json leaves as they are.
var controls = regexp.MustCompile(`[\x{7f}-\x{9f}\x{202a}-\x{202e}\x{2066}-\x{2069}]`)

func (o *output) warn(message string) {
	o.say("warning: " + message)
	o.record(messageEvent{kind{"warning"}, "", message, nil})
}

func (o *output) fail(err error) {
	advice, _ := errors.AsType[hintedError](err)
	o.say(err.Error())
	for _, hint := range advice.hints {
		o.say("hint: " + hint)
	}
	o.record(messageEvent{kind{"error"}, "", err.Error(), advice.hints})
}
