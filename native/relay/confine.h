/* Which files the server may use: those of the buses and the pins, and no others. For any thread. */
#pragma once
#include <limits.h>

enum use { TO_LIST, TO_READ, TO_WRITE };

/*
 * `path` is from the root of sysfs, and has no `..`. Gives 0 with the path that it leads to, or a negative errno.
 * It is that path which is judged, so no link leads out.
 */
int confine(const char *path, enum use use, char real[PATH_MAX]);
