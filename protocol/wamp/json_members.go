package wamp

// CheckMembers is [Check] for JSON that also shows visit each member, if the value is a dict.
// That saves the second pass that [Raw.Members] would take. After an error, what visit
// has seen means nothing.
func CheckMembers(data []byte, maxDepth int, visit func(name []byte, value Raw)) (Raw, error) {
	start := skipSpace(data, 0)
	at, separator := start, byte('{')
	for maxDepth > 0 && holds(data, at, separator) {
		if at = visitMember(data, skipSpace(data, at+1), maxDepth-1, visit); at < 0 {
			break
		}
		if at, separator = skipSpace(data, at), ','; holds(data, at, '}') && skipSpace(data, at+1) == len(data) {
			return Raw{data[start : at+1 : at+1], JSON}, nil
		}
	}
	// It has no members, or a fault for Check to name.
	return Check(JSON, data, maxDepth)
}

// visitMember returns where the member that starts at data[at] ends, or a fault.
func visitMember(data []byte, at, depth int, visit func(name []byte, value Raw)) int {
	if !holds(data, at, '"') {
		return faultSyntax
	}
	end := skipPlain(data, at+1)
	name := data[at+1 : end]
	if holds(data, end, '"') {
		end++
	} else if end = skipJSONString(data, end); end < 0 {
		return end
	} else {
		name = (&reader{data: data, at: at, format: JSON}).key()
	}
	if at = skipSpace(data, end); !holds(data, at, ':') {
		return faultSyntax
	}
	at = skipSpace(data, at+1)
	if end = skipJSON(data, at, depth); end >= 0 {
		visit(name, Raw{data[at:end:end], JSON})
	}
	return end
}

func holds(data []byte, at int, c byte) bool { return at < len(data) && data[at] == c }
