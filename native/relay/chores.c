#include "chores.h"
#include "gpio.h"
#include "lists.h"
#include "protocol.h"
#include "session.h"
#include <linux/gpio.h>
#include <linux/i2c.h>
#include <stdlib.h>
#include <unistd.h>

struct step {
	enum step_type type;
	/* Of STEP_REQUEST. `size` is what it takes as a list. */
	bool may_fail;
	uint8_t keep_bits;
	uint32_t delay_ms;
	struct reader request;
	size_t size;
	/* Of STEP_LINE. */
	uint32_t line;
	const uint8_t *config;
};

static struct step take_step(struct reader *order)
{
	struct step step = { .type = take_up_to(order, 1, STEP_LINE) };
	if (step.type == STEP_REQUEST) {
		step.may_fail = take_up_to(order, 1, true);
		step.keep_bits = take_u8(order);
		step.delay_ms = take_up_to(order, 4, MOST_DELAY_MS);
		step.request = *order;
		step.size = take_request(order, NULL, 0);
	} else if (step.type == STEP_LINE) {
		step.line = take_u32(order);
		step.config = take(order, sizeof(struct gpio_v2_line_config));
	}
	return step;
}

bool check_order(struct reader *order, enum handle_kind kind)
{
	if (kind == ADAPTER)
		while (order->left > 0)
			take_step(order);
	else if (order->left > 0)
		take(order, sizeof(struct gpio_v2_line_config));
	return is_whole(order);
}

/* Turns a write-byte into a read of the same register, and back again with the bits that are to be kept. */
static bool keep_bits(struct adapter *adapter, struct list *list, uint8_t kept)
{
	struct request *request = (struct request *)list->memory;
	struct smbus_words *smbus = smbus_words_of(request);
	if (!(request->flags & SMBUS) || smbus->is_read || smbus->size != I2C_SMBUS_BYTE_DATA)
		return false;
	uint8_t *value = list->memory + smbus->offset;
	uint8_t wanted = *value;
	smbus->is_read = true;
	if (!run_list(adapter, list, true))
		return false;
	smbus->is_read = false;
	*value = (*value & kept) | (wanted & ~kept);
	return true;
}

static bool run_request(struct adapter *adapter, struct step *step)
{
	struct list list = { .memory = calloc(1, step->size), .count = 1 };
	if (!list.memory)
		return false;
	take_request(&step->request, list.memory, 0);
	bool is_done = (!step->keep_bits || keep_bits(adapter, &list, step->keep_bits)) && run_list(adapter, &list, true);
	free(list.memory);
	if (step->delay_ms > 0)
		sleep_ms(step->delay_ms);
	return is_done || step->may_fail;
}

static bool set_line(const struct step *step)
{
	int fd = copy_line(step->line);
	if (fd < 0)
		return false;
	bool is_done = configure_line(fd, step->config);
	close(fd);
	return is_done;
}

bool carry_out(struct reader order, struct handle *handle)
{
	if (handle->kind == LINE)
		return configure_line(handle->fd, order.at);
	bool all_went_well = true, is_going_well = true;
	while (order.left > 0) {
		struct step step = take_step(&order);
		/* After a mux that could not be set, the rest of a chore might reach another device. */
		if (step.type == STEP_CHORE)
			is_going_well = true;
		else if (is_going_well)
			is_going_well = step.type == STEP_REQUEST ? run_request(&handle->adapter, &step) : set_line(&step);
		all_went_well &= is_going_well;
	}
	return all_went_well;
}
