// Package codec_test compares the router's own scanners and converter with the
// libraries that they replace:
//
//	go test -run '^$' -bench . ./bench/codec
package codec_test

import (
	"encoding/json"
	"fmt"
	"reflect"
	"testing"

	"github.com/fxamacker/cbor/v2"
	"github.com/tidwall/gjson"
	"github.com/tinylib/msgp/msgp"
	"github.com/valyala/fastjson"

	"github.com/patchbay-router/patchbay/bench/internal/payload"
	"github.com/patchbay-router/patchbay/protocol/wamp"
)

type contender struct {
	name string
	run  func(data []byte) bool
}

func ours(format wamp.Format) contender {
	return contender{"patchbay", func(data []byte) bool { _, err := wamp.Check(format, data, 64); return err == nil }}
}

func compare(b *testing.B, format wamp.Format, contenders ...contender) {
	for _, size := range []int{120, 64 << 10} {
		order, err := wamp.Check(wamp.JSON, payload.JSON.Encode(payload.Order(size)), 64)
		if err != nil {
			b.Fatal(err)
		}
		data := order.In(format).Bytes()
		for _, c := range contenders {
			b.Run(fmt.Sprint(size, "/", c.name), func(b *testing.B) {
				b.SetBytes(int64(len(data)))
				for b.Loop() {
					if !c.run(data) {
						b.Fatal("the order was refused")
					}
				}
			})
		}
	}
}

// Of the JSON and MessagePack checks, only ours also covers UTF-8 and a chosen depth.

func BenchmarkCheckJSON(b *testing.B) {
	compare(b, wamp.JSON, ours(wamp.JSON), contender{"encoding-json", json.Valid}, contender{"gjson", gjson.ValidBytes},
		contender{"fastjson", func(data []byte) bool { return fastjson.ValidateBytes(data) == nil }})
}

func BenchmarkCheckMsgPack(b *testing.B) {
	compare(b, wamp.MsgPack, ours(wamp.MsgPack), contender{"msgp", func(data []byte) bool { _, err := msgp.Skip(data); return err == nil }})
}

func BenchmarkCheckCBOR(b *testing.B) {
	compare(b, wamp.CBOR, ours(wamp.CBOR), contender{"fxamacker", func(data []byte) bool { return cbor.Wellformed(data) == nil }})
}

func BenchmarkConvertCBORToJSON(b *testing.B) {
	decoder, err := cbor.DecOptions{DefaultMapType: reflect.TypeFor[map[string]any]()}.DecMode()
	if err != nil {
		b.Fatal(err)
	}
	compare(b, wamp.CBOR, contender{"patchbay", func(data []byte) bool {
		raw, err := wamp.Check(wamp.CBOR, data, 64)
		return err == nil && !raw.In(wamp.JSON).Absent()
	}}, contender{"fxamacker", func(data []byte) bool {
		var value any
		if decoder.Unmarshal(data, &value) != nil {
			return false
		}
		_, err := json.Marshal(value)
		return err == nil
	}})
}
