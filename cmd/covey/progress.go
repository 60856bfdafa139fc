package main

import (
	"io"
	"os"
	"sync"
	"time"

	"github.com/schollz/progressbar/v3"
	"golang.org/x/term"
)

const redrawInterval = 100 * time.Millisecond

// progress shows a bar for each step of a command in turn, on a terminal only.
// It is safe for concurrent use.
type progress struct {
	w        io.Writer
	terminal bool
	began    time.Time

	mu   sync.Mutex
	step string
	bar  *progressbar.ProgressBar // nil while none is shown
}

func newProgress(w io.Writer) *progress {
	f, ok := w.(*os.File)
	return &progress{w: w, terminal: ok && term.IsTerminal(int(f.Fd())), began: time.Now()}
}

// Set shows that done of total are done, or only the count if the total is not
// known. A command that ends at once shows nothing.
func (p *progress) Set(step string, done, total int64) {
	if !p.terminal || time.Since(p.began) < redrawInterval {
		return
	}
	if total <= 0 {
		total = -1
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if p.bar == nil || step != p.step {
		p.clear()
		p.step = step
		p.bar = progressbar.NewOptions64(total,
			progressbar.OptionSetWriter(p.w),
			progressbar.OptionSetDescription(step),
			progressbar.OptionSetTheme(progressbar.ThemeASCII),
			progressbar.OptionSetWidth(20),
			progressbar.OptionShowCount(),
			progressbar.OptionShowTotalBytes(total > 0),
			progressbar.OptionSetPredictTime(false),
			progressbar.OptionSetElapsedTime(false),
			progressbar.OptionThrottle(redrawInterval),
			progressbar.OptionSetSpinnerChangeInterval(0), // or a goroutine would draw it after Clear
		)
	}
	_ = p.bar.Set64(done) // the command goes on without its bar
}

// Clear wipes the bar, so that other text can be written. Set draws it again.
func (p *progress) Clear() {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.clear()
}

func (p *progress) clear() {
	if p.bar != nil {
		_ = p.bar.Clear()
		p.bar = nil
	}
}
