package queued

import (
	"sort"
	"sync"
	"time"
)

// pageSize is the size at which a page takes no more messages.
const pageSize = 16 << 10

// journal holds messages numbered from 1, in their wire form and back to back, so
// that a run of them is written with one copy. Those after the cursor are pending;
// those up to it were handed out, and can be had again until they are released.
type journal struct {
	pages []*page
	// released <= cursor <= handed <= last
	released, cursor, handed, last uint64
	// size counts all bytes ever pushed, and cursorOffset those up to the cursor.
	size, cursorOffset int64
}

type page struct {
	// before is the number of the message ahead of this page, and offset where that ends.
	before uint64
	offset int64
	bytes  []byte
	marks  []mark
}

type mark struct {
	end    int
	pushed time.Duration
}

// fullPages serves busy journals. A quiet one grows a page of just the size it needs.
var fullPages = sync.Pool{New: func() any { return &page{bytes: make([]byte, 0, pageSize+pageSize/8)} }}

func (j *journal) push(now time.Duration, encode func(dst []byte, number uint64) []byte) {
	var p *page
	if len(j.pages) > 0 {
		p = j.pages[len(j.pages)-1]
	}
	if p == nil || len(p.bytes) >= pageSize {
		if p == nil {
			p = &page{}
		} else {
			p = fullPages.Get().(*page)
		}
		p.before, p.offset = j.last, j.size
		j.pages = append(j.pages, p)
	}
	p.bytes = encode(p.bytes, j.last+1)
	p.marks = append(p.marks, mark{len(p.bytes), now})
	j.last, j.size = j.last+1, p.offset+int64(len(p.bytes))
}

// after finds the message that follows a number, which must be below last.
func (j *journal) after(number uint64) (p *page, index int) {
	p = j.pages[sort.Search(len(j.pages), func(i int) bool { return j.pages[i].before > number })-1]
	return p, int(number - p.before)
}

func (p *page) start(index int) int {
	if index == 0 {
		return 0
	}
	return p.marks[index-1].end
}

func (j *journal) pending() (messages, bytes int) {
	return int(j.last - j.cursor), int(j.size - j.cursorOffset)
}

// oldest is when the first pending message was pushed. There must be one.
func (j *journal) oldest() time.Duration {
	p, index := j.after(j.cursor)
	return p.marks[index].pushed
}

// take appends pending messages until it has that many, or at least that many bytes.
func (j *journal) take(dst []byte, messages, bytes int) []byte {
	for j.cursor < j.last && messages > 0 && bytes > 0 {
		p, index := j.after(j.cursor)
		count := min(messages, len(p.marks)-index)
		run := p.bytes[p.start(index):p.start(index+count)]
		dst, messages, bytes = append(dst, run...), messages-count, bytes-len(run)
		j.cursor, j.cursorOffset = j.cursor+uint64(count), j.cursorOffset+int64(len(run))
	}
	j.handed = max(j.handed, j.cursor)
	return dst
}

// seek makes pending all that follows a number. It fails if part of that is
// released, or if that number was never handed out.
func (j *journal) seek(number uint64) bool {
	if number < j.released || number > j.handed {
		return false
	}
	if j.cursor, j.cursorOffset = number, j.size; number < j.last {
		p, index := j.after(number)
		j.cursorOffset = p.offset + int64(p.start(index))
	}
	return true
}

// untake makes pending again the messages that the last bytes taken belong to.
func (j *journal) untake(bytes int) {
	for target := j.cursorOffset - int64(bytes); j.cursorOffset > target && j.cursor > j.released; {
		j.seek(j.cursor - 1)
	}
}

// release gives up the messages up to a number, which is at most the cursor.
func (j *journal) release(number uint64) {
	j.released = max(j.released, number)
	for len(j.pages) > 0 && j.pages[0].before+uint64(len(j.pages[0].marks)) <= j.released {
		p := j.pages[0]
		if j.pages[0], j.pages = nil, j.pages[1:]; cap(p.bytes) >= pageSize && cap(p.bytes) <= 2*pageSize {
			p.bytes, p.marks = p.bytes[:0], p.marks[:0]
			fullPages.Put(p)
		}
	}
	if len(j.pages) == 0 {
		j.pages = nil
	}
}

// trim releases whole pages, and keeps at least that many bytes behind the cursor.
func (j *journal) trim(keep int) {
	for len(j.pages) > 1 && j.cursorOffset-j.pages[1].offset >= int64(keep) {
		j.release(j.pages[1].before)
	}
}

// clear releases everything, pending or not.
func (j *journal) clear() {
	j.cursor, j.handed, j.cursorOffset = j.last, j.last, j.size
	j.release(j.last)
}
