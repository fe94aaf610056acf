/* rte_fib, rte_fib6, rte_hash and rte_acl, each through its bulk call. Entry i has the value i + 1.
 * src/peers/dpdk.rs compiles and loads this. A function that fails returns NULL or a negative number. */
#include <stddef.h>
#include <stdlib.h>
#include <string.h>

#include <rte_acl.h>
#include <rte_fib.h>
#include <rte_fib6.h>
#include <rte_hash.h>
#include <rte_hash_crc.h>

#define BATCH 64

/* Every kind of table answers through this. A result of 0 is a miss. */
struct lookup {
	void (*batch)(struct lookup *self, const void *keys, uint32_t *out, uint32_t count);
	/* Switches to one of the implementations that the library offers, numbered from 0. */
	int (*select)(struct lookup *self, uint32_t variant);
	void (*destroy)(struct lookup *self);
	void *table;
};

struct prefix {
	uint8_t address[16];
	uint32_t length;
};

/* The protocol, the addresses and the ports, each from low to high. */
struct rule {
	uint32_t low[5], high[5];
};

/* In network byte order. */
struct flow {
	uint8_t protocol, padding[3];
	uint32_t source, destination;
	uint16_t ports[2];
};

static struct lookup *boxed(struct lookup lookup)
{
	struct lookup *box = malloc(sizeof(lookup));
	return box ? memcpy(box, &lookup, sizeof(lookup)) : NULL;
}

static void narrow(const uint64_t *wide, uint32_t *out, uint32_t count)
{
	for (uint32_t i = 0; i < count; i++)
		out[i] = wide[i];
}

static void fib_batch(struct lookup *self, const void *keys, uint32_t *out, uint32_t count)
{
	uint64_t hops[BATCH];
	rte_fib_lookup_bulk(self->table, (uint32_t *)keys, hops, count);
	narrow(hops, out, count);
}

static int fib_select(struct lookup *self, uint32_t variant)
{
	static const enum rte_fib_lookup_type types[] = {
		RTE_FIB_LOOKUP_DIR24_8_SCALAR_MACRO, RTE_FIB_LOOKUP_DIR24_8_SCALAR_INLINE, RTE_FIB_LOOKUP_DIR24_8_VECTOR_AVX512,
	};
	return variant < RTE_DIM(types) ? rte_fib_select_lookup(self->table, types[variant]) : -1;
}

static void fib_destroy(struct lookup *self)
{
	rte_fib_free(self->table);
	free(self);
}

struct lookup *fib_new(const struct prefix *routes, uint32_t count)
{
	struct rte_fib_conf conf = {
		.type = RTE_FIB_DIR24_8, .max_routes = count, .dir24_8 = { RTE_FIB_DIR24_8_4B, 1 << 15 },
	};
	struct rte_fib *fib = rte_fib_create("fib", SOCKET_ID_ANY, &conf);
	for (uint32_t i = 0; fib && i < count; i++) {
		uint32_t address;
		memcpy(&address, routes[i].address + 12, sizeof(address));
		if (rte_fib_add(fib, rte_be_to_cpu_32(address), routes[i].length, i + 1))
			return NULL;
	}
	return fib ? boxed((struct lookup){ fib_batch, fib_select, fib_destroy, fib }) : NULL;
}

static void fib6_batch(struct lookup *self, const void *keys, uint32_t *out, uint32_t count)
{
	uint64_t hops[BATCH];
	rte_fib6_lookup_bulk(self->table, (uint8_t (*)[16])keys, hops, count);
	narrow(hops, out, count);
}

static int fib6_select(struct lookup *self, uint32_t variant)
{
	static const enum rte_fib6_lookup_type types[] = { RTE_FIB6_LOOKUP_TRIE_SCALAR, RTE_FIB6_LOOKUP_TRIE_VECTOR_AVX512 };
	return variant < RTE_DIM(types) ? rte_fib6_select_lookup(self->table, types[variant]) : -1;
}

static void fib6_destroy(struct lookup *self)
{
	rte_fib6_free(self->table);
	free(self);
}

struct lookup *fib6_new(const struct prefix *routes, uint32_t count)
{
	struct rte_fib6_conf conf = { .type = RTE_FIB6_TRIE, .max_routes = count, .trie = { RTE_FIB6_TRIE_4B, 3 * count } };
	struct rte_fib6 *fib = rte_fib6_create("fib6", SOCKET_ID_ANY, &conf);
	for (uint32_t i = 0; fib && i < count; i++)
		if (rte_fib6_add(fib, routes[i].address, routes[i].length, i + 1))
			return NULL;
	return fib ? boxed((struct lookup){ fib6_batch, fib6_select, fib6_destroy, fib }) : NULL;
}

static void hash_batch(struct lookup *self, const void *keys, uint32_t *out, uint32_t count)
{
	const void *pointers[BATCH];
	void *values[BATCH];
	uint64_t hits;
	for (uint32_t i = 0; i < count; i++)
		pointers[i] = (const uint64_t *)keys + i;
	rte_hash_lookup_bulk_data(self->table, pointers, count, &hits, values);
	for (uint32_t i = 0; i < count; i++)
		out[i] = hits >> i & 1 ? (uintptr_t)values[i] : 0;
}

static int compare_words(const void *a, const void *b, size_t size)
{
	(void)size;
	return *(const uint64_t *)a != *(const uint64_t *)b;
}

static uint32_t hash_word(const void *key, uint32_t size, uint32_t seed)
{
	(void)size;
	return rte_hash_crc_8byte(*(const uint64_t *)key, seed);
}

static int hash_select(struct lookup *self, uint32_t variant)
{
	(void)self;
	return variant ? -1 : 0;
}

static void hash_destroy(struct lookup *self)
{
	rte_hash_free(self->table);
	free(self);
}

struct lookup *hash_new(const uint64_t *keys, uint32_t count)
{
	struct rte_hash_parameters parameters = {
		.name = "hash", .entries = 2 * count, .key_len = sizeof(*keys), .hash_func = hash_word, .socket_id = SOCKET_ID_ANY,
	};
	struct rte_hash *hash = rte_hash_create(&parameters);
	if (!hash)
		return NULL;
	rte_hash_set_cmp_func(hash, compare_words);
	for (uint32_t i = 0; i < count; i++)
		if (rte_hash_add_key_data(hash, &keys[i], (void *)(uintptr_t)(i + 1)))
			return NULL;
	return boxed((struct lookup){ hash_batch, hash_select, hash_destroy, hash });
}

static void acl_batch(struct lookup *self, const void *keys, uint32_t *out, uint32_t count)
{
	const uint8_t *pointers[BATCH];
	for (uint32_t i = 0; i < count; i++)
		pointers[i] = (const uint8_t *)((const struct flow *)keys + i);
	rte_acl_classify(self->table, pointers, out, count, 1);
}

static int acl_select(struct lookup *self, uint32_t variant)
{
	static const enum rte_acl_classify_alg algorithms[] = {
		RTE_ACL_CLASSIFY_SCALAR, RTE_ACL_CLASSIFY_SSE, RTE_ACL_CLASSIFY_AVX2, RTE_ACL_CLASSIFY_AVX512X16,
		RTE_ACL_CLASSIFY_AVX512X32,
	};
	return variant < RTE_DIM(algorithms) ? rte_acl_set_ctx_classify(self->table, algorithms[variant]) : -1;
}

static void acl_destroy(struct lookup *self)
{
	rte_acl_free(self->table);
	free(self);
}

RTE_ACL_RULE_DEF(acl_rule, 5);

/* Takes the rules, the highest priority first, and builds the tries, as rte_acl must for every change. */
struct lookup *acl_new(const struct rule *rules, uint32_t count)
{
	struct rte_acl_param parameters = { "acl", SOCKET_ID_ANY, sizeof(struct acl_rule), count };
	struct rte_acl_config config = { .num_categories = 1, .num_fields = 5, .defs = {
		{ RTE_ACL_FIELD_TYPE_BITMASK, 1, 0, 0, offsetof(struct flow, protocol) },
		{ RTE_ACL_FIELD_TYPE_MASK, 4, 1, 1, offsetof(struct flow, source) },
		{ RTE_ACL_FIELD_TYPE_MASK, 4, 2, 2, offsetof(struct flow, destination) },
		{ RTE_ACL_FIELD_TYPE_RANGE, 2, 3, 3, offsetof(struct flow, ports[0]) },
		{ RTE_ACL_FIELD_TYPE_RANGE, 2, 4, 3, offsetof(struct flow, ports[1]) },
	} };
	struct rte_acl_ctx *acl = rte_acl_create(&parameters);
	for (uint32_t i = 0; acl && i < count; i++) {
		const uint32_t *low = rules[i].low, *high = rules[i].high;
		struct acl_rule rule = { .data = { .category_mask = 1, .priority = count - i, .userdata = i + 1 }, .field = {
			{ .value.u8 = low[0], .mask_range.u8 = ~(low[0] ^ high[0]) },
			{ .value.u32 = low[1], .mask_range.u32 = __builtin_popcount(~(low[1] ^ high[1])) },
			{ .value.u32 = low[2], .mask_range.u32 = __builtin_popcount(~(low[2] ^ high[2])) },
			{ .value.u16 = low[3], .mask_range.u16 = high[3] },
			{ .value.u16 = low[4], .mask_range.u16 = high[4] },
		} };
		if (rte_acl_add_rules(acl, (struct rte_acl_rule *)&rule, 1))
			return NULL;
	}
	if (!acl || rte_acl_build(acl, &config))
		return NULL;
	return boxed((struct lookup){ acl_batch, acl_select, acl_destroy, acl });
}
