/*
 * Messages are not formatted here. Each is logged with its arguments for TypeScript, so that
 * the oracle and fpu.c share one formatter. A record is a run of NUL-terminated items, each
 * starting with a letter: its kind, then level, zone, label, format and arguments.
 */
#include "console.h"
#include "guard.h"
#include "trace.h"

#define	ITEM_LIMIT	1024
/* Messages may fill half of the log, and failed ASSERTs a quarter more. The rest is for a panic. */
#define	ROOM_FOR(kind)	((kind) == 'A' ? HX_LOG_SIZE / 4 * 3 : HX_LOG_SIZE / 2)

static void
put(char tag, const char *text)
{
	char *log = AREA(LOG);
	int length = 0;

	while (length < ITEM_LIMIT && text[length] != '\0')
		length++;
	if (SHARED(LOG_USED) + length + 2 > HX_LOG_SIZE)
		return;
	log += SHARED(LOG_USED);
	log[0] = tag;
	__builtin_memcpy(log + 1, text, length);
	log[length + 1] = '\0';
	SHARED(LOG_USED) += length + 2;
}

static void
put_integer(uint64_t value)
{
	char digits[17] = { 0 };

	for (int i = 15; i >= 0; i--, value >>= 4)
		digits[i] = "0123456789abcdef"[value & 15];
	put('i', digits);
}

static void
put_string(const char *text)
{
	put(text == NULL ? 'n' : 's', text == NULL ? "" : text);
}

static bool
among(char c, const char *set)
{
	while (*set != '\0' && *set != c)
		set++;
	return (*set != '\0');
}

static void
record(char kind, zoneid_t zone, int level, const char *format, va_list args)
{
	put(kind, "");
	put_integer(level);
	put_integer(zone);
	put_integer(hx_label());
	put_string(format);
	for (const char *p = format; *p != '\0'; p++) {
		bool wide = false;

		if (*p != '%')
			continue;
		while (among(*++p, "-.*0123456789hljzt")) {
			if (*p == '*')
				put_integer(va_arg(args, int));
			wide |= among(*p, "ljzt");
		}
		if (*p == '\0')
			break;
		if (among(*p, "pP") || (wide && among(*p, "diuoxDIUOX")))
			put_integer(va_arg(args, uint64_t));
		else if (among(*p, "diuoxbcDIUOXBC"))
			put_integer(va_arg(args, int));
		if (among(*p, "sbSB"))
			put_string(va_arg(args, const char *));
	}
}

static void
say(char kind, zoneid_t zone, int level, const char *format, va_list args)
{
	bool fatal = level < CE_CONT || level >= CE_PANIC;

	if (fatal || SHARED(LOG_USED) < ROOM_FOR(kind))
		record(kind, zone, level, format, args);
	if (fatal)
		hx_abandon();
}

#define	SAY(kind, zone, level) do { \
	va_list args; \
	va_start(args, format); \
	say(kind, zone, level, format, args); \
	va_end(args); \
} while (0)

void
cmn_err(int level, const char *format, ...)
{
	HERE();
	SAY('M', GLOBAL_ZONEID, level);
}

void
zcmn_err(zoneid_t zone, int level, const char *format, ...)
{
	HERE();
	SAY('M', zone, level);
}

void
dev_err(dev_info_t *dip __unused, int level, const char *format, ...)
{
	HERE();
	SAY('D', GLOBAL_ZONEID, level);
}

void
vzcmn_err(zoneid_t zone, int level, const char *format, va_list args)
{
	HERE();
	say('M', zone, level, format, args);
}

void
vcmn_err(int level, const char *format, va_list args)
{
	HERE();
	say('M', GLOBAL_ZONEID, level, format, args);
}

void
vdev_err(dev_info_t *dip __unused, int level, const char *format, va_list args)
{
	HERE();
	say('D', GLOBAL_ZONEID, level, format, args);
}

#define	ENDS_THE_CALL(name, kind, ...) \
	void name(const char *format, ...) { \
		__VA_ARGS__; \
		SAY(kind, GLOBAL_ZONEID, CE_PANIC); \
		__builtin_unreachable(); \
	}

ENDS_THE_CALL(panic, 'M', HERE())
ENDS_THE_CALL(hx_panic, 'M')
ENDS_THE_CALL(hx_exception, 'X')
ENDS_THE_CALL(hx_crash, 'C')
ENDS_THE_CALL(hx_block, 'B')

void
hx_fault(const char *signal)
{
	hx_crash(signal);
}

static void
note_assertion(const char *format, ...)
{
	SAY('A', GLOBAL_ZONEID, CE_CONT);
}

void
hx_assertion(const char *condition, const char *function)
{
	note_assertion("%s, in %s", condition, function);
}
