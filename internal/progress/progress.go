// Package progress draws a progress bar on a terminal, and nothing elsewhere.
package progress

import (
	"fmt"
	"io"
	"os"
	"strings"
	"sync"
	"time"

	"golang.org/x/term"
)

const (
	width    = 30
	interval = 100 * time.Millisecond
	wipe     = "\r\x1b[K"
)

// Bar is one line that is drawn again and again. It is safe for concurrent use.
type Bar struct {
	w        io.Writer
	terminal bool

	mu    sync.Mutex
	next  time.Time
	drawn bool
}

// New returns a bar on w. Work that ends at once never shows it.
func New(w io.Writer) *Bar {
	f, ok := w.(*os.File)
	return &Bar{w: w, terminal: ok && term.IsTerminal(int(f.Fd())), next: time.Now().Add(interval)}
}

// Set shows that done of total are done. Without a total it shows the count.
func (b *Bar) Set(label string, done, total int64) {
	if !b.terminal {
		return
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	now := time.Now()
	if now.Before(b.next) {
		return
	}
	b.next, b.drawn = now.Add(interval), true
	if total <= 0 {
		fmt.Fprintf(b.w, "%s%s %d", wipe, label, done)
		return
	}
	done = min(max(done, 0), total)
	full := int(done * width / total)
	fmt.Fprintf(b.w, "%s%s [%s%s] %3d%%", wipe, label, strings.Repeat("=", full), strings.Repeat(" ", width-full), done*100/total)
}

// Clear wipes the bar, so that other text can be written. Set draws it again.
func (b *Bar) Clear() {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.drawn {
		fmt.Fprint(b.w, wipe)
		b.drawn = false
	}
}
