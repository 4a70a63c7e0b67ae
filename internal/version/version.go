// Package version says which par3cast this is.
package version

// Number is the version of the library and the commands.
const Number = "0.1.0"

// Creator is the text of our Creator packets. It travels in every vital
// datagram, so it is short.
const Creator = "par3cast " + Number
