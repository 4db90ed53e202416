#include "confine.h"
#include <dirent.h>
#include <errno.h>
#include <pthread.h>
#include <search.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define I2C_DEVICES "bus/i2c/devices"
#define GPIO_DEVICES "bus/gpio/devices"
#define UEVENT_COUNT "kernel/uevent_seqnum"

/* What a place is to us. One place can be several of these. */
enum role {
	/* An I2C adapter or device. */
	DEVICE = 1,
	/* A mux that is not an I2C device. It may be part of something larger, so its other files are not ours. */
	MUX = 2,
	/* The device-tree node of either. */
	NODE = 4,
	LISTABLE = 8,
	READABLE = 16,
};

struct place {
	const char *path;
	int roles;
};

/* A tree of places by their real paths. Those that have gone stay in it, as nothing else takes their paths. */
static void *places;
static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

static const char *root(void)
{
	const char *moved = getenv("BUSWAY_SYSFS");
	return moved && *moved ? moved : "/sys";
}

static bool resolve(const char *folder, const char *path, char real[PATH_MAX])
{
	char joined[PATH_MAX];
	errno = ENAMETOOLONG;
	return snprintf(joined, sizeof joined, "%s/%s", folder, path) < PATH_MAX && realpath(joined, real);
}

/* What follows `folder` and its slash, or NULL if the path is not under it. */
static const char *path_under(const char *folder, const char *path)
{
	size_t length = strlen(folder);
	return strncmp(path, folder, length) == 0 && path[length] == '/' ? path + length + 1 : NULL;
}

static int compare(const void *a, const void *b)
{
	return strcmp(((const struct place *)a)->path, ((const struct place *)b)->path);
}

static struct place *find_place(const char *path)
{
	struct place **found = tfind(&(struct place){ .path = path }, &places, compare);
	return found ? *found : NULL;
}

static void add_place(const char *path, enum role role)
{
	struct place *place = find_place(path);
	if (place) {
		place->roles |= role;
	} else if ((place = malloc(sizeof *place + strlen(path) + 1))) {
		*place = (struct place){ strcpy((char *)(place + 1), path), role };
		if (!tsearch(place, &places, compare))
			free(place);
	}
}

static void add_link(const char *folder, const char *path, enum role role)
{
	char real[PATH_MAX];
	if (resolve(folder, path, real))
		add_place(real, role);
}

static void add_i2c_device(char *folder)
{
	add_place(folder, DEVICE);
	add_link(folder, "of_node", NODE);
	add_link(folder, "mux_device", MUX);
	add_link(folder, "mux_device/of_node", NODE);
}

/* The folder above a chip has the link to its driver. */
static void add_gpio_chip(char *folder)
{
	*strrchr(folder, '/') = '\0';
	add_place(folder, LISTABLE);
}

static void add_bus(const char *path, void (*add_device)(char *folder))
{
	char bus[PATH_MAX], device[PATH_MAX];
	DIR *folder = resolve(root(), path, bus) ? opendir(bus) : NULL;
	if (!folder)
		return;
	add_place(bus, LISTABLE);
	for (struct dirent *entry; (entry = readdir(folder));)
		if (entry->d_name[0] != '.' && resolve(bus, entry->d_name, device))
			add_device(device);
	closedir(folder);
}

static void survey(void)
{
	add_bus(I2C_DEVICES, add_i2c_device);
	add_bus(GPIO_DEVICES, add_gpio_chip);
	add_link(root(), UEVENT_COUNT, READABLE);
}

/* `below` is the path from the place, and `depth` is how many names that has. */
static bool allows(int roles, enum use use, const char *below, int depth)
{
	switch (use) {
	case TO_LIST:
		return roles & (DEVICE | MUX) || (roles & NODE && depth <= 1) || (roles & LISTABLE && depth == 0);
	case TO_READ:
		if (roles & MUX && (strcmp(below, "name") == 0 || strcmp(below, "idle_state") == 0))
			return true;
		return roles & DEVICE || (roles & NODE && depth <= 2) || (roles & READABLE && depth == 0);
	case TO_WRITE:
		/* Not `new_device`, `driver_override` or `uevent`, which would have the kernel load and bind drivers. */
		return roles & DEVICE && strcmp(below, "eeprom") == 0;
	}
	return false;
}

static bool is_allowed(const char *real, enum use use)
{
	char above[PATH_MAX];
	strcpy(above, real);
	for (int depth = 0; *above; depth++, *strrchr(above, '/') = '\0') {
		struct place *place = find_place(above);
		if (place && allows(place->roles, use, depth > 0 ? path_under(above, real) : "", depth))
			return true;
	}
	return false;
}

static bool climbs(const char *path)
{
	for (const char *dots = path; (dots = strstr(dots, "..")); dots++)
		if ((dots == path || dots[-1] == '/') && (dots[2] == '\0' || dots[2] == '/'))
			return true;
	return false;
}

int confine(const char *path, enum use use, char real[PATH_MAX])
{
	char real_root[PATH_MAX];
	if (climbs(path))
		return -EACCES;
	if (!realpath(root(), real_root) || !resolve(real_root, path, real))
		return -errno;
	if (!path_under(real_root, real))
		return -EACCES;
	pthread_mutex_lock(&mutex);
	bool allowed = is_allowed(real, use);
	/* It may be of a device that has just come. */
	if (!allowed) {
		survey();
		allowed = is_allowed(real, use);
	}
	pthread_mutex_unlock(&mutex);
	return allowed ? 0 : -EACCES;
}
