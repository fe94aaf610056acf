/* DPDK's SWX pipeline in compiled mode. Its ports are replaced by the cheapest possible ones, which walk an array,
 * so that it pays for no ring and no mbuf. */
#include <stdio.h>
#include <stdlib.h>

#include <rte_ring.h>
#include <rte_swx_ctl.h>

#include "rte_swx_pipeline_internal.h"

#define PORTS 8
#define HEADROOM 128

/* The port is where the frame came in, and afterwards where it goes out: UINT32_MAX if it is dropped. */
struct frame {
	uint8_t *data;
	uint32_t length, port;
};

struct swx {
	struct rte_swx_pipeline *pipeline;
	struct rte_swx_ctl_pipeline *control;
	struct frame *next, *end;
	uint32_t unfinished;
	struct exit {
		struct swx *swx;
		uint32_t port;
	} exits[PORTS + 1];
};

static int receive(void *port, struct rte_swx_pkt *packet)
{
	struct swx *swx = port;
	if (swx->next == swx->end)
		return 0;
	struct frame *frame = swx->next++;
	*packet = (struct rte_swx_pkt){ frame, frame->data - HEADROOM, HEADROOM, frame->length };
	/* The rx instruction reads this next. So one port stands for all, and none is polled in vain. */
	swx->pipeline->port_id = frame->port;
	return 1;
}

static void transmit(void *port, struct rte_swx_pkt *packet)
{
	struct exit *exit = port;
	*(struct frame *)packet->handle = (struct frame){ packet->pkt + packet->offset, packet->length, exit->port };
	exit->swx->unfinished--;
}

int swx_generate(const char *spec_path, const char *code_path)
{
	FILE *spec = fopen(spec_path, "r"), *code = fopen(code_path, "w");
	uint32_t line = 0;
	const char *message = "cannot open the files";
	int status = spec && code ? rte_swx_pipeline_codegen(spec, code, &line, &message) : -1;
	if (status)
		fprintf(stderr, "%s:%u: %s\n", spec_path, line, message);
	if (spec)
		fclose(spec);
	if (code)
		fclose(code);
	return status;
}

struct swx *swx_new(const char *library)
{
	struct swx *swx = calloc(1, sizeof(*swx));
	FILE *ports = tmpfile();
	if (!swx || !ports || !(rte_ring_lookup("unused") || rte_ring_create("unused", 64, SOCKET_ID_ANY, 0)))
		return NULL;
	fprintf(ports, "port in 0 ring unused bsz 1\n");
	for (int port = 0; port <= PORTS; port++)
		fprintf(ports, "port out %d sink file none\n", port);
	rewind(ports);
	static int serial;
	char name[32];
	snprintf(name, sizeof(name), "pipeline%d", serial++);
	int status = rte_swx_pipeline_build_from_lib(&swx->pipeline, name, library, ports, 0);
	fclose(ports);
	if (status || !(swx->control = rte_swx_ctl_pipeline_create(swx->pipeline)))
		return NULL;
	swx->pipeline->in[0] = (struct port_in_runtime){ receive, swx };
	for (uint32_t port = 0; port <= PORTS; port++) {
		/* The last port takes the drops. */
		swx->exits[port] = (struct exit){ swx, port < PORTS ? port : UINT32_MAX };
		swx->pipeline->out[port] = (struct port_out_runtime){ .pkt_tx = transmit, .obj = &swx->exits[port] };
	}
	return swx;
}

int swx_add(struct swx *swx, const char *table, const char *line)
{
	struct rte_swx_table_entry *entry = rte_swx_ctl_pipeline_table_entry_read(swx->control, table, line, NULL);
	if (!entry)
		return -1;
	int status = rte_swx_ctl_pipeline_table_entry_add(swx->control, table, entry);
	free(entry->key);
	free(entry->key_mask);
	free(entry->action_data);
	free(entry);
	return status;
}

int swx_commit(struct swx *swx)
{
	return rte_swx_ctl_pipeline_commit(swx->control, 1);
}

void swx_run(struct swx *swx, struct frame *frames, uint32_t count)
{
	swx->next = frames;
	swx->end = frames + count;
	/* A packet takes at least two instructions, so few are spent on polling after the last one. */
	for (swx->unfinished = count; swx->unfinished;)
		rte_swx_pipeline_run(swx->pipeline, 2 * swx->unfinished);
}

void swx_destroy(struct swx *swx)
{
	/* The control object is leaked: DPDK 22.11 would free each wildcard table through it a second time. */
	rte_swx_pipeline_free(swx->pipeline);
	free(swx);
}
