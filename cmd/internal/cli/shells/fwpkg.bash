# bash completion for fwpkg. With no answer from fwpkg, bash offers files.
_fwpkg() {
	# Split the line again: bash breaks words at = and :, which ports contain.
	local line=${COMP_LINE:0:COMP_POINT} words candidate
	read -ra words <<<"$line"
	[[ $line == *[[:space:]] ]] && words+=("")
	local current=${words[${#words[@]}-1]}
	local settled=${current%"${current##*[=:]}"}
	COMPREPLY=()
	while IFS= read -r candidate; do
		COMPREPLY+=("${candidate#"$settled"}")
	done < <(fwpkg __complete -- "${words[@]:1}" 2>/dev/null)
}
complete -o default -F _fwpkg fwpkg
