# Finishes a manual page. A line @COMMANDS@ becomes each command's --help, so the two cannot differ,
# and a line "@LISTING FILE" becomes that file. The variable `upager` is the command to ask.

function escaped(text) {
    gsub(/\\/, "\\\\e", text)
    gsub(/-/, "\\\\-", text)
    gsub(/`/, "\\\\(ga", text)
    return "\\&" text
}

# Keeps lines as they are, or goes back to filling them.
function keep_lines(keep) {
    if (keep != keeping)
        print keep ? ".nf" : ".fi"
    keeping = keep
}

function option(line,    flags) {
    keep_lines(0)
    sub(/^ +/, "", line)
    match(line, /^(-[-a-z]+, )*--[-a-z]+( [^ ]+)?/)
    flags = substr(line, 1, RLENGTH)
    line = substr(line, RLENGTH + 1)
    sub(/^ +/, "", line)
    print ".TP\n\\fB" escaped(flags) "\\fR"
    if (line != "")
        print escaped(line)
}

function describe(name,    help, line, in_option) {
    print ".SS upager " name
    help = upager " " name " --help"
    while ((help | getline line) > 0) {
        if (line ~ /^ +--?[a-z]/) {
            option(line)
            in_option = 1
        } else if (line == "") {
            print ".PP"
            in_option = 0
        } else if (in_option && sub(/^ +/, "", line)) {
            print escaped(line)
        } else if (sub(/^(Usage:| +) upager /, "upager ", line)) {
            print "\\fB" escaped(line) "\\fR\n.PP"
        } else {
            keep_lines(line ~ /^ /)
            print escaped(line)
        }
    }
    close(help)
    keep_lines(0)
}

$0 == "@COMMANDS@" {
    list = upager " --help"
    while ((list | getline) > 0)
        if (/^  [a-z]/)
            describe($1)
    if (close(list) != 0)
        exit 1
    next
}

$1 == "@LISTING" {
    print ".EX"
    while ((getline line < $2) > 0)
        print escaped(line)
    print ".EE"
    next
}

{ print }
