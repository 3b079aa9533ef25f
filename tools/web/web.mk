# The compiler's dependency files miss what WEB_ASSET has the assembler read.
WEB_ASSETS := $(shell find tools -name '*.html' -o -name '*.css' -o -name '*.js')
$(call objects,$(shell grep -rl --include='*.c' WEB_ASSET tools)): $(WEB_ASSETS)
