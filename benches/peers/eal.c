/* Starts DPDK inside the benchmark's process, without devices, root or reserved huge pages. */
#include <sched.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include <rte_eal.h>
#include <rte_memory.h>

#define PAGE 4096

/* Without reserved huge pages DPDK's heap is shared memory in small pages, which would put it at a disadvantage.
 * This moves it to transparent huge pages, like ours. */
static int use_huge_pages(const struct rte_memseg_list *heap, void *unused)
{
	(void)unused;
	unsigned char *resident = malloc(heap->len / PAGE);
	char *copy = mmap(NULL, heap->len, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
	if (!resident || copy == MAP_FAILED || mincore(heap->base_va, heap->len, resident))
		return -1;
	madvise(copy, heap->len, MADV_HUGEPAGE);
	for (size_t at = 0; at < heap->len; at += PAGE)
		if (resident[at / PAGE] & 1)
			memcpy(copy + at, (char *)heap->base_va + at, PAGE);
	free(resident);
	return mremap(copy, heap->len, heap->len, MREMAP_MAYMOVE | MREMAP_FIXED, heap->base_va) == MAP_FAILED ? -1 : 0;
}

int start(void)
{
	static char *arguments[] = {
		"peer", "--no-huge", "-m", "4096", "--no-pci", "--no-shconf", "--no-telemetry", "--lcores", NULL,
		"--log-level", "*:error", "--force-max-simd-bitwidth", "512",
	};
	char core[16];
	snprintf(core, sizeof(core), "0@%d", sched_getcpu());
	arguments[8] = core;

	/* DPDK pins the calling thread, which is the suites' business. */
	cpu_set_t cores;
	sched_getaffinity(0, sizeof(cores), &cores);
	int status = rte_eal_init(RTE_DIM(arguments), arguments);
	sched_setaffinity(0, sizeof(cores), &cores);
	return status < 0 ? status : rte_memseg_list_walk(use_huge_pages, NULL);
}
