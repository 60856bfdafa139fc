package journal

import (
	"errors"
	"io"
	"os"

	"github.com/covey-epc/covey/internal/host"
	"github.com/covey-epc/covey/internal/lockedfile"
)

const (
	spareSuffix   = ".compacting"
	minCompaction = 4 << 20
)

// nextCompaction returns the size at which to look at a file again. Knowing the
// live share at every commit would cost an index in memory.
func nextCompaction(size int64) int64 { return max(minCompaction, size*3) }

// compact rewrites the file if it is mostly dead. One that fails, for want of
// space perhaps, changes nothing and is tried again when the file has grown.
func (j *Journal) compact() {
	file, size := j.extent()
	s, err := j.survey(file, size)
	if err == nil && s.end != size {
		err = ErrDamaged
	}
	if err == nil && s.liveBytes < size/2 {
		err = j.rewrite(file, s)
	}
	j.mu.Lock()
	defer j.mu.Unlock()
	j.compacting, j.compactAt = false, nextCompaction(s.liveBytes)
	if err != nil {
		j.compactAt = size + size/2
	}
}

func (j *Journal) extent() (host.File, int64) {
	j.mu.Lock()
	defer j.mu.Unlock()
	return j.file, j.size
}

// rewrite holds up commits only while it copies the last few and renames.
func (j *Journal) rewrite(old host.File, s survey) error {
	// The new file is locked before it gets the journal's name.
	spare, err := lockedfile.Open(j.path+spareSuffix, os.O_RDWR|os.O_CREATE|os.O_EXCL)
	if err != nil {
		_ = os.Remove(j.path + spareSuffix) // if it was made but not opened
		return err
	}
	err = j.copyLive(spare, old, s)
	copied := s.end
	catchUp := func(size int64) {
		if err == nil {
			_, err = io.Copy(spare, io.NewSectionReader(old, copied, size-copied))
			copied, err = size, errors.Join(err, spare.Sync())
		}
	}
	for range 2 {
		_, size := j.extent()
		catchUp(size)
	}
	j.mu.Lock()
	catchUp(j.size)
	if err == nil {
		err = j.adopt(spare)
	}
	j.mu.Unlock()
	if err != nil {
		return errors.Join(err, spare.Close(), os.Remove(spare.Name()))
	}
	return old.Close()
}

func (j *Journal) adopt(spare *lockedfile.File) error {
	size, err := spare.Seek(0, io.SeekCurrent)
	if err == nil {
		err = os.Rename(spare.Name(), j.path)
	}
	if err == nil {
		j.file, j.size = spare, size
		_ = j.settle() // or else before the next write
	}
	return err
}

func (j *Journal) copyLive(w io.Writer, old host.File, s survey) error {
	batch := Batch{appendEntry(nil, opMeta, 0, s.meta)}
	out := append([]byte(nil), j.header...)
	flush := func() error {
		_, err := w.Write(appendCommit(out, s.serial, &batch))
		out = out[:0]
		batch.Reset()
		return err
	}
	err := j.replay(old, s, func(key uint64, value []byte) (err error) {
		if batch.Len() >= chunkSize {
			err = flush()
		}
		batch.Put(key, value)
		return err
	})
	return errors.Join(err, flush())
}
