package deploy

import (
	"cmp"
	"strings"

	"github.com/github/go-spdx/v2/spdxexp"

	"github.com/fwpkg/fwpkg/deploy/internal/git"
	"github.com/fwpkg/fwpkg/deploy/internal/naming"
	"github.com/fwpkg/fwpkg/deploy/internal/resolver"
	"github.com/fwpkg/fwpkg/internal/jsondoc"
	"github.com/fwpkg/fwpkg/internal/problem"
)

// metainfo reads all but the artifacts. The root must be an object.
func (r *reader) metainfo() Metainfo {
	root := r.Root
	r.object(root, rootKeys)
	info := Metainfo{
		Ref: Ref{
			ID:      r.checked(r.identity("id"), CheckID),
			Version: r.checked(r.identity("version"), naming.CheckVersion),
			Variant: r.checked(r.identity("variant"), naming.CheckVariant),
		},
		Name:        r.text(r.identity("name")),
		Description: r.text(r.identity("description")),
		License:     r.license(root.Get("license")),
		Authors:     r.people(root.Get("authors")),
		Maintainers: r.people(root.Get("maintainers")),
		SCM:         r.scm(root.Get("scm")),
		Board:       r.filled(root.Get("board")),
	}
	for _, keyword := range r.children(root.Get("keywords"), jsondoc.Array) {
		info.Keywords = append(info.Keywords, r.text(keyword))
	}
	for _, member := range r.children(root.Get("attachments"), jsondoc.Object) {
		info.Attachments = append(info.Attachments, r.attachment(member))
	}
	for _, member := range r.children(root.Get("dependencies"), jsondoc.Object) {
		info.Dependencies = append(info.Dependencies, r.dependency(member, info.Variant))
	}
	return info
}

func (r *reader) identity(key string) *jsondoc.Value {
	member := r.Root.Get(key)
	if member == nil {
		r.Report(r.Root, problem.BadInput("missing-key", "%q is missing", key).
			WithHint("add it to the source, or give it with --%s", key))
	}
	return member
}

// Longer text is no licence expression, and the SPDX parser is slow on it.
const longestExpression = 512

func (r *reader) license(v *jsondoc.Value) (license License) {
	if !r.Is(v, jsondoc.String, jsondoc.Object) {
		return license
	}
	name := v
	if v.Kind == jsondoc.Object {
		r.object(v, licenseKeys)
		name, license.Link = r.Require(v, "name"), r.filled(v.Get("link"))
	}
	if license.Name = r.text(name); license.Name == "" || len(license.Name) > longestExpression {
		return license
	}
	normalised, _ := spdxexp.ValidateAndNormalizeLicensesWithOptions([]string{license.Name}, spdxexp.ValidateLicensesOptions{})
	if len(normalised) == 1 {
		license.Name, license.SPDX, name.Text = normalised[0], true, normalised[0]
	}
	return license
}

func (r *reader) people(list *jsondoc.Value) (people []Person) {
	for _, v := range r.children(list, jsondoc.Array) {
		switch {
		case !r.Is(v, jsondoc.String, jsondoc.Object):
		case v.Kind == jsondoc.String:
			people = append(people, Person{Name: r.text(v)})
		default:
			person := Person{Name: r.text(r.Require(v, "name"))}
			if email := v.Get("email"); email != nil && email.Kind == jsondoc.String {
				person.Email = email.Text
			}
			people = append(people, person)
		}
	}
	return people
}

func (r *reader) scm(v *jsondoc.Value) (scm SCM) {
	if !r.object(v, scmKeys) {
		return scm
	}
	scm.Baseline = r.text(v.Get("baseline"))
	r.checked(v.Get("tag_prefix"), git.CheckTagPrefix)
	if repository := v.Get("repository"); r.usable(repository, jsondoc.String) {
		link, err := git.Link(repository.Text)
		r.Report(repository, err)
		scm.Repository, repository.Text = link, link
	}
	return scm
}

func (r *reader) attachment(v *jsondoc.Value) Attachment {
	place := r.filled(v)
	if isLink(place) {
		return Attachment{Name: v.Key, URL: place}
	}
	return Attachment{Name: v.Key, File: place}
}

// isLink tells a URL from a path. A one-letter scheme is a Windows drive.
func isLink(place string) bool {
	scheme, rest, _ := strings.Cut(strings.ToLower(place), ":")
	if len(scheme) < 2 || scheme == "file" || !naming.ConsistsOf(scheme, naming.LettersAndDigits+"+-.") {
		return false
	}
	return strings.HasPrefix(rest, "//") || rest != "" && (scheme == "mailto" || scheme == "urn" || scheme == "doi")
}

func (r *reader) dependency(v *jsondoc.Value, parentVariant string) Dependency {
	if !r.usable(v, jsondoc.Object, jsondoc.String) {
		return Dependency{}
	}
	if v.Kind == jsondoc.String {
		version := jsondoc.NewString(v.Text)
		v.Kind = jsondoc.Object
		v.Set("version", version)
	}
	r.object(v, dependencyKeys)
	if v.Get("id") == nil {
		r.ReportKey(v, CheckID(v.Key))
	}
	wanted := Dependency{
		ID:      cmp.Or(r.checked(v.Get("id"), CheckID), v.Key),
		Version: r.checked(r.Require(v, "version"), resolver.CheckRange),
		Variant: cmp.Or(r.checked(v.Get("variant"), naming.CheckVariant), parentVariant),
		Target:  r.checked(v.Get("target"), naming.CheckTarget),
	}
	v.Set("variant", jsondoc.NewString(wanted.Variant))
	return wanted
}
