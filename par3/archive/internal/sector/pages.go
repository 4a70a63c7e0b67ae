package sector

import (
	"context"
	"io"
	"os"
)

// A BadPage is a page of the system's cache of which some cannot be read.
type BadPage struct {
	Offset  int64
	Content []byte // all of the page, with zeros for what is lost or after the file's end
	Losses  []Loss // each of adjoining bytes
}

// EachBadPage calls use for each such page in the first size bytes of f.
func (l *Log) EachBadPage(ctx context.Context, f *os.File, size int64, use func(BadPage) error) error {
	const step = 1 << 20 // a multiple of every system's page
	content := l.content(f)
	buf := make([]byte, step)
	for from := int64(0); from < size; from += step {
		if err := ctx.Err(); err != nil {
			return err
		}
		to := min(from+step, size)
		if n, _ := content.ReadAt(buf[:to-from], from); int64(n) == to-from {
			continue
		}
		for offset := from; offset < to; offset += cachePageSize() {
			page := readPage(content, offset, size)
			if len(page.Losses) == 0 {
				continue
			}
			if err := use(page); err != nil {
				return err
			}
		}
	}
	return nil
}

func cachePageSize() int64 { return int64(max(os.Getpagesize(), pageSize)) }

func readPage(content io.ReaderAt, offset, fileSize int64) BadPage {
	page := BadPage{Offset: offset, Content: make([]byte, cachePageSize())}
	length := min(cachePageSize(), fileSize-offset)
	for at := int64(0); at < length; at += pageSize {
		if loss := Read(content, page.Content[at:min(at+pageSize, length)], offset+at); loss.Bytes > 0 {
			page.Losses = append(page.Losses, loss)
		}
	}
	return page
}
