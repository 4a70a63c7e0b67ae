package units

// Shorten returns a text of at most size bytes. It cuts out the middle, since a
// message starts with its subject and ends with its cause.
func Shorten(text string, size int) string {
	const gap = "..."
	if len(text) <= size {
		return text
	}
	if size < len(gap) {
		return ""
	}
	start := (size - len(gap)) / 2
	end := size - len(gap) - start
	return text[:start] + gap + text[len(text)-end:]
}
