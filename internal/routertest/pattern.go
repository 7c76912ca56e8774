package routertest

import (
	"encoding/json"
	"reflect"
	"strings"
	"testing"
)

// LikeJSON matches text against a JSON pattern. In it "*" stands for any value, "~x" for
// a string that contains x, and the member "...":0 for any further members.
func LikeJSON(t testing.TB, pattern, text string) bool {
	t.Helper()
	var want, got any
	if err := json.Unmarshal([]byte(pattern), &want); err != nil && pattern != "" {
		t.Errorf("the test's own JSON %.200s: %v", pattern, err)
	}
	return pattern != "" && json.Unmarshal([]byte(text), &got) == nil && likeValue(want, got)
}

func likeValue(want, got any) bool {
	switch want := want.(type) {
	case string:
		text, isText := got.(string)
		part, isPart := strings.CutPrefix(want, "~")
		return want == "*" || isText && (want == text || isPart && strings.Contains(text, part))
	case []any:
		list, ok := got.([]any)
		ok = ok && len(list) == len(want)
		for i := 0; ok && i < len(want); i++ {
			ok = likeValue(want[i], list[i])
		}
		return ok
	case map[string]any:
		object, ok := got.(map[string]any)
		_, open := want["..."]
		ok = ok && (open || len(object) == len(want))
		for key := range want {
			value, present := object[key]
			ok = ok && (key == "..." || present && likeValue(want[key], value))
		}
		return ok
	}
	return reflect.DeepEqual(want, got)
}
