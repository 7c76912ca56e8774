package wire

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"math/rand/v2"
	"net/netip"
	"reflect"
	"testing"

	"github.com/patchbay-router/patchbay/actors/realm"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

func appendRecord(out []byte, r Record) []byte { return new(codec).encode(out, r) }
func decodeRecord(body []byte) (Record, error) { return new(codec).decode(body) }

func samples() []Record {
	payload := wamp.Payload{Args: wamp.Encode(wamp.JSON, wamp.List{1}), Kwargs: wamp.Encode(wamp.MsgPack, wamp.Dict{"k": []byte{2}})}
	details := wamp.Dict{"x_n": int64(-1), "progress": true}
	lists, _ := wamp.ParsePublishOptions(wamp.Dict{"eligible": wamp.List{}, "exclude": wamp.List{int64(3)}, "exclude_authrole": wamp.List{"r"}})
	place := realm.Place{Registration: true, URI: "a..b", Match: wamp.MatchWildcard}
	records := []Record{
		&Hello{true}, &Invoke{1, 2, 3, true, "a.b", 4, details, payload}, &Answer{1, true, true, "a.error", details, payload},
		&Interrupt{1, details}, &Hold{wamp.MaxID, true}, &Sync{1, 2, "r"}, &Synced{1}, &Pipe{1, true, true, true, 2, []byte("data")},
	}
	for _, note := range []realm.Note{
		&realm.Published{
			Publication: realm.Publication{ID: 1, Topic: "a.b", Details: details, Payload: payload, Audience: lists.Audience, Asked: []uint64{4, 500}},
			Publisher:   2, RetainedAt: 3, Past: true,
		},
		&realm.Joined{Member: &realm.Member{
			Identity: wamp.Identity{
				Session: 1, Realm: "r", AuthID: "i", AuthRole: "o", AuthMethod: "m", AuthProvider: "p",
				Roles: []string{"a", ""}, Permissions: []string{"b"}, Meta: details,
			},
			Features:  realm.Features{Interrupt: true, CallerPassthru: true},
			Transport: realm.Transport{Kind: "k", Protocol: "json", Peer: netip.MustParseAddrPort("[::1]:2"), Service: true},
		}},
		&realm.Left{Session: 1},
		&realm.Seated{Session: 1, Place: place, Terms: realm.Terms{Since: 2, DefaultTimeout: 3, Invoke: wamp.InvokeLast, ForwardTimeout: true}},
		&realm.Unseated{Session: 1, Place: place, Since: 2}, &realm.Wanted{Place: place, Ask: 3},
		&realm.Describe{}, &realm.Described{}, &realm.Leaving{}, &realm.Missed{Topic: "a.b"},
		&realm.Killed{Session: 1, Dismissal: realm.Dismissal{Reason: "a.reason", Text: "go"}},
	} {
		records = append(records, &Note{"r", note})
	}
	return records
}

func TestRecordsSurviveEvenWithFieldsOfALaterVersion(t *testing.T) {
	for _, want := range samples() {
		body := appendRecord(nil, want)[lengthSize:]
		for _, extra := range [][]byte{nil, {1, 2, 3}} {
			if got, err := decodeRecord(append(body, extra...)); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("got %+v, %v; want %+v", got, err, want)
			}
		}
		if got, err := decodeRecord(body[:len(body)-1]); err == nil {
			t.Errorf("a record cut short reads as %+v", got)
		}
	}
}

// A node of another release must find the same bytes, or Version must change.
func TestVersion1IsFixed(t *testing.T) {
	var s Stream
	for _, r := range samples() {
		s.Write(r)
	}
	var frames []byte
	s.Flush(true, false, func(frame []byte) { frames = append(frames, frame...) })
	if got := sha256.Sum256(frames); hex.EncodeToString(got[:8]) != "b412e68a0e3e6646" {
		t.Errorf("the samples' digest is now %x", got[:8])
	}
}

func TestUnknownKindsArePassedOver(t *testing.T) {
	s := Stream{in: appendRecord([]byte{0, 0, 0, 2, 200, 9, 0, 0, 0, 3, kindNote, 99, 0}, &Synced{7})}
	for _, want := range []Record{&Note{}, &Synced{7}, nil} {
		if got, err := s.Read(); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("got %+v, %v; want %+v", got, err, want)
		}
	}
}

func TestAStreamStaysWholeOverABadTransport(t *testing.T) {
	for seed := range uint64(5) {
		random := rand.New(rand.NewPCG(seed, 0))
		var ends [2]Stream
		var inFlight [2][][]byte
		var written, read [2]uint64
		const records = 100
		for step := 0; read != [2]uint64{records, records}; step++ {
			if step > 100_000 {
				t.Fatalf("seed %d: stuck after %v records", seed, read)
			}
			me := random.IntN(2)
			if written[me] < records {
				ends[me].Write(&Pipe{ID: written[me], Data: bytes.Repeat([]byte{byte(written[me])}, 1+random.IntN(1<<random.IntN(20)))})
				written[me]++
			}
			ends[me].Flush(true, random.IntN(10) == 0, func(frame []byte) {
				for range []int{0, 1, 1, 1, 2}[random.IntN(5)] {
					inFlight[1-me] = append(inFlight[1-me], bytes.Clone(frame))
				}
			})
			if n := len(inFlight[me]); n > 1 && random.IntN(5) == 0 {
				inFlight[me][0], inFlight[me][n-1] = inFlight[me][n-1], inFlight[me][0]
			}
			for _, data := range inFlight[me] {
				if frame, err := ParseFrame(data); err != nil || ends[me].Accept(frame) != nil {
					t.Fatalf("seed %d: a frame was refused", seed)
				}
			}
			inFlight[me] = nil
			for r, _ := ends[me].Read(); r != nil; r, _ = ends[me].Read() {
				if p := r.(*Pipe); p.ID != read[me] || bytes.Count(p.Data, []byte{byte(p.ID)}) != len(p.Data) {
					t.Fatalf("seed %d: record %d came as %d", seed, read[me], p.ID)
				}
				read[me]++
			}
		}
	}
}

func TestAReaderThatFallsBehindStopsItsSender(t *testing.T) {
	var sender, reader Stream
	exchange := func() {
		for _, pair := range [][2]*Stream{{&sender, &reader}, {&reader, &sender}} {
			pair[0].Flush(true, true, func(data []byte) {
				if frame, err := ParseFrame(data); err != nil || pair[1].Accept(frame) != nil {
					t.Fatal("a frame was refused")
				}
			})
		}
	}
	const records = 40
	for range records {
		sender.Write(&Pipe{Data: make([]byte, 1<<20)})
		exchange()
	}
	if len(reader.in) > maxUnread+maxFrameData {
		t.Errorf("the reader holds %d bytes", len(reader.in))
	}
	read := 0
	for range 4 * records {
		if r, _ := reader.Read(); r != nil {
			read++
		}
		exchange()
	}
	if read != records || sender.Unacknowledged() != 0 {
		t.Errorf("%d records were read, and %d bytes are left", read, sender.Unacknowledged())
	}
}

func FuzzStream(f *testing.F) {
	for _, r := range samples() {
		f.Add(Frame{data: appendRecord(nil, r)}.encode())
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		var s Stream
		frame, err := ParseFrame(data)
		if err != nil || s.Accept(frame) != nil {
			return
		}
		for r, _ := s.Read(); r != nil; r, _ = s.Read() {
			if note, is := r.(*Note); is && note.Note == nil {
				continue
			}
			if _, err := decodeRecord(appendRecord(nil, r)[lengthSize:]); err != nil {
				t.Fatalf("%+v was read, but cannot be passed on: %v", r, err)
			}
		}
		s.Flush(true, true, func([]byte) {})
	})
}
