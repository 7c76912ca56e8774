package payload

import (
	"bytes"
	"encoding/json"
	"fmt"
	"maps"
	"reflect"
	"slices"

	"github.com/fxamacker/cbor/v2"
	"github.com/tinylib/msgp/msgp"
)

// Format is a serializer, named as in its WebSocket subprotocol.
type Format string

// The serializers.
const (
	JSON        Format = "json"
	MessagePack Format = "msgpack"
	CBOR        Format = "cbor"
)

// Encode serializes a tree of maps, lists and scalars, with keys in a fixed order. It is for
// set-up, and panics on a value that is not such a tree.
func (f Format) Encode(value any) []byte {
	var data []byte
	var err error
	switch f {
	case MessagePack:
		data, err = appendMessagePack(nil, value)
	case CBOR:
		var mode cbor.EncMode
		if mode, err = (cbor.EncOptions{Sort: cbor.SortCanonical}).EncMode(); err == nil {
			data, err = mode.Marshal(value)
		}
	default:
		data, err = json.Marshal(value)
	}
	if err != nil {
		panic(fmt.Sprintf("encode %T as %s: %v", value, f, err))
	}
	return data
}

func appendMessagePack(dst []byte, value any) (_ []byte, err error) {
	object, ok := value.(map[string]any)
	if !ok {
		return msgp.AppendIntf(dst, value)
	}
	dst = msgp.AppendMapHeader(dst, uint32(len(object)))
	for _, key := range slices.Sorted(maps.Keys(object)) {
		if dst, err = appendMessagePack(msgp.AppendString(dst, key), object[key]); err != nil {
			return nil, err
		}
	}
	return dst, nil
}

// ToJSON decodes the first value in data and returns it as JSON with sorted keys.
func (f Format) ToJSON(data []byte) ([]byte, error) {
	var value any
	var err error
	switch f {
	case MessagePack:
		value, _, err = msgp.ReadIntfBytes(data)
	case CBOR:
		var mode cbor.DecMode
		options := cbor.DecOptions{DefaultMapType: reflect.TypeFor[map[string]any]()}
		if mode, err = options.DecMode(); err == nil {
			_, err = mode.UnmarshalFirst(data, &value)
		}
	default:
		decoder := json.NewDecoder(bytes.NewReader(data))
		decoder.UseNumber()
		err = decoder.Decode(&value)
	}
	if err != nil {
		return nil, err
	}
	return json.Marshal(value)
}
