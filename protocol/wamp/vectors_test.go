package wamp

import (
	"bytes"
	"encoding/hex"
	"encoding/json"
	"os"
	"path/filepath"
	"reflect"
	"strings"
	"testing"
)

type vector struct {
	Description string
	Serializers map[string][]struct {
		Hex string `json:"bytes_hex"`
	}
	Expected json.RawMessage           `json:"expected_attributes"`
	Message  json.RawMessage           `json:"wmsg"`
	Error    struct{ Contains string } `json:"expected_error"`
}

func eachVector(t *testing.T, check func(*testing.T, Type, vector)) {
	root := os.Getenv("PATCHBAY_SHARED")
	if root == "" {
		t.Skip("PATCHBAY_SHARED does not name the folder that holds wamp-vectors")
	}
	files, _ := filepath.Glob(filepath.Join(root, "wamp-vectors", "singlemessage", "*", "*.json"))
	if len(files) == 0 {
		t.Fatalf("no vectors under %s", root)
	}
	for _, name := range files {
		var file struct {
			Code    int `json:"wamp_message_code"`
			Samples []vector
		}
		data, err := os.ReadFile(name)
		if err != nil || json.Unmarshal(data, &file) != nil {
			t.Fatalf("%s is unreadable: %v", name, err)
		}
		// EVENT_RECEIVED is Autobahn's own, for a feature that is not offered.
		if file.Code != 337 {
			t.Run(filepath.Base(name), func(t *testing.T) {
				for _, sample := range file.Samples {
					check(t, Type(file.Code), sample)
				}
			})
		}
	}
}

func TestVectorsDecodeAndConvert(t *testing.T) {
	eachVector(t, func(t *testing.T, kind Type, v vector) {
		var want Value
		for format := range Format(formatCount) {
			for _, encoded := range v.Serializers[format.String()] {
				data, _ := hex.DecodeString(encoded.Hex)
				m, err := Decode(format, data, DefaultMaxDepth)
				if err != nil || m.Type() != kind {
					t.Fatalf("%s in %s: %v, %v", v.Description, format, m, err)
				}
				if want == nil {
					want = Raw{data, format}.Decode()
					checkAttributes(t, m, v.Expected)
				}
				for to := range Format(formatCount) {
					out := Append(nil, to, m)
					if got := (Raw{out, to}).Decode(); !reflect.DeepEqual(got, want) {
						t.Errorf("%s from %s to %s:\n got %v\nwant %v", v.Description, format, to, got, want)
					}
					// Only the order of keys in options may differ from the reference.
					if to == format && to != JSON && !bytes.Equal(out, data) && len(out) != len(data) {
						t.Errorf("%s in %s:\n got %x\nwant %x", v.Description, to, out, data)
					}
				}
			}
		}
	})
}

// checkAttributes compares the fields of a message with those that its vector names.
func checkAttributes(t *testing.T, m Message, expected []byte) {
	fields := map[string]string{
		"request_id": "Request", "session_id": "Session", "subscription_id": "Subscription", "subscription": "Subscription",
		"publication_id": "Publication", "publication": "Publication", "registration_id": "Registration", "realm": "Realm",
		"topic": "Topic", "procedure": "Procedure", "reason": "Reason", "error": "URI", "method": "Method",
		"signature": "Signature", "options": "Options", "details": "Details", "args": "Args", "kwargs": "Kwargs",
	}
	for name, want := range (Raw{expected, JSON}).Members() {
		if fields[name] == "" || want.Kind() == KindNull {
			continue
		}
		got := Encode(JSON, reflect.ValueOf(m).Elem().FieldByName(fields[name]).Interface())
		if !reflect.DeepEqual(got.Decode(), want.Decode()) {
			t.Errorf("%s is %s, want %s", name, got, want)
		}
	}
}

func TestVectorsOfOptions(t *testing.T) {
	eachVector(t, func(t *testing.T, kind Type, v vector) {
		// A router never reads an EVENT's details, and ignores forward_for.
		if v.Message == nil || kind == TypeEvent || v.Error.Contains == "forward_for" {
			return
		}
		options := Raw{v.Message, JSON}.Decode().(List)[2].(Dict)
		_, err := ParsePublishOptions(options)
		if kind == TypeSubscribe {
			_, err = ParseSubscribeOptions(options)
		}
		if (err != nil) != (v.Error.Contains != "") || err != nil && !strings.Contains(err.Error(), v.Error.Contains) {
			t.Errorf("%v: got %v, want an error about %q", options, err, v.Error.Contains)
		}
	})
}
