/* tree: a red-black tree of 65,536 keys, 20% updates.
 *
 * There is no sentinel leaf, and the root's colour is written only when it changes: either would
 * make every update conflict with every other. */
#ifndef BENCH_TREE_H
#define BENCH_TREE_H

#include "set.h"

enum { TREE_KEYS = 65536, TREE_UPDATE_PERCENT = 20 };
enum { LEFT, RIGHT };

struct node {
    word key;
    word child[2];
    word parent;
    word red;
};

static struct CACHE_ALIGNED {
    word root;
} tree;

#define READ_NODE(place) ((struct node *)READ(place))
#define IS_RED(node) ((node) && READ((node)->red))
#define SIDE_OF(node, parent) (READ_NODE((parent)->child[RIGHT]) == (node))

/* Hangs `heir`, which may be null, where `old` hung under `parent`. */
TX_FUNCTION tree_replace(TX_PARAMETER, struct node *parent, struct node *old, struct node *heir) {
    word *place = parent ? &parent->child[SIDE_OF(old, parent)] : &tree.root;
    WRITE(*place, heir);
    if (heir)
        WRITE(heir->parent, parent);
    return 0;
}

/* Moves `node` down to `side`; its child on the other side takes its place. */
TX_FUNCTION tree_rotate(TX_PARAMETER, struct node *node, int side) {
    struct node *riser = READ_NODE(node->child[!side]);
    struct node *inner = READ_NODE(riser->child[side]);
    struct node *parent = READ_NODE(node->parent);
    WRITE(node->child[!side], inner);
    if (inner)
        WRITE(inner->parent, node);
    CALL(tree_replace(tx, parent, node, riser));
    WRITE(riser->child[side], node);
    WRITE(node->parent, riser);
    return 0;
}

/* Repairs the tree above a red `node` whose parent may be red too. */
TX_FUNCTION tree_repair_red(TX_PARAMETER, struct node *node) {
    for (;;) {
        struct node *parent = READ_NODE(node->parent);
        if (!IS_RED(parent))
            return 0;
        struct node *grandparent = READ_NODE(parent->parent);
        int side = SIDE_OF(parent, grandparent);
        struct node *uncle = READ_NODE(grandparent->child[!side]);
        if (!IS_RED(uncle)) {
            if (SIDE_OF(node, parent) != side) {
                CALL(tree_rotate(tx, parent, side));
                parent = node;
            }
            WRITE(parent->red, false);
            WRITE(grandparent->red, true);
            return tree_rotate(tx, grandparent, !side);
        }
        WRITE(parent->red, false);
        WRITE(uncle->red, false);
        if (!READ(grandparent->parent))
            return 0;
        WRITE(grandparent->red, true);
        node = grandparent;
    }
}

/* Repairs the tree when the paths through a black `node` are about to lose one black node. */
TX_FUNCTION tree_repair_black(TX_PARAMETER, struct node *node) {
    struct node *parent;
    while ((parent = READ_NODE(node->parent))) {
        int side = SIDE_OF(node, parent);
        struct node *sibling = READ_NODE(parent->child[!side]);
        if (READ(sibling->red)) {
            WRITE(sibling->red, false);
            WRITE(parent->red, true);
            CALL(tree_rotate(tx, parent, side));
            sibling = READ_NODE(parent->child[!side]);
        }
        struct node *outer = READ_NODE(sibling->child[!side]);
        if (!IS_RED(outer)) {
            struct node *inner = READ_NODE(sibling->child[side]);
            if (!IS_RED(inner)) {
                WRITE(sibling->red, true);
                if (READ(parent->red)) {
                    WRITE(parent->red, false);
                    return 0;
                }
                node = parent;
                continue;
            }
            CALL(tree_rotate(tx, sibling, !side));
            outer = sibling;
            sibling = inner;
        }
        WRITE(sibling->red, READ(parent->red));
        WRITE(parent->red, false);
        WRITE(outer->red, false);
        return tree_rotate(tx, parent, side);
    }
    return 0;
}

TX_FUNCTION tree_remove(TX_PARAMETER, struct node *node) {
    struct node *left = READ_NODE(node->child[LEFT]);
    struct node *heir = READ_NODE(node->child[RIGHT]);
    if (left && heir) {
        struct node *successor = heir;
        while ((left = READ_NODE(successor->child[LEFT])))
            successor = left;
        WRITE(node->key, READ(successor->key));
        node = successor;
        heir = READ_NODE(node->child[RIGHT]);
    } else if (left) {
        heir = left;
    }
    if (heir)
        WRITE(heir->red, false);
    else if (!READ(node->red))
        CALL(tree_repair_black(tx, node));
    struct node *parent = READ_NODE(node->parent);
    CALL(tree_replace(tx, parent, node, heir));
    TX_FREE(tx, node, sizeof *node);
    return SET_REMOVED;
}

TX_FUNCTION tree_insert_or_remove(TX_PARAMETER, word key) {
    word *place = &tree.root;
    struct node *parent = NULL;
    struct node *node;
    while ((node = READ_NODE(*place))) {
        word found = READ(node->key);
        if (found == key)
            return tree_remove(tx, node);
        parent = node;
        place = &node->child[key > found];
    }
    struct node *fresh = (struct node *)TX_MALLOC(tx, sizeof *fresh);
    fresh->key = key;
    fresh->child[LEFT] = 0;
    fresh->child[RIGHT] = 0;
    fresh->parent = (word)parent;
    fresh->red = parent != NULL;
    WRITE(*place, fresh);
    CALL(tree_repair_red(tx, fresh));
    return SET_INSERTED;
}

TX_FUNCTION tree_contains(TX_PARAMETER, word key) {
    struct node *node = READ_NODE(tree.root);
    while (node) {
        word found = READ(node->key);
        if (found == key)
            return true;
        node = READ_NODE(node->child[key > found]);
    }
    return false;
}

static word tree_toggle(word key) {
    word toggled;
    TX_RUN(toggled, tree_insert_or_remove(tx, key));
    return set_ledger_entry(key, toggled);
}

static word tree_look_up(word key) {
    word found;
    TX_RUN_READ_ONLY(found, tree_contains(tx, key));
    return set_looked_up(found);
}

static word tree_set_up(void) {
    return set_fill(TREE_KEYS, tree_toggle);
}

static word tree_operate(uint64_t random) {
    word key = random % TREE_KEYS;
    return set_is_update(random, TREE_UPDATE_PERCENT) ? tree_toggle(key) : tree_look_up(key);
}

struct tree_audit {
    word weight;
    const char *problem;
};

/* Checks a subtree whose keys must lie in [low, high). Returns its black height. */
static int tree_walk(struct tree_audit *audit, word address, const struct node *parent, word low,
                     word high) {
    const struct node *node = (const struct node *)address;
    if (!node)
        return 0;
    if (node->key < low || node->key >= high) {
        audit->problem = "the keys are out of order";
        return 0;
    }
    if (node->parent != (word)parent)
        audit->problem = "a node names the wrong parent";
    if (node->red && (!parent || parent->red))
        audit->problem = "a red node has no black parent";
    audit->weight += set_weight(node->key);
    int left = tree_walk(audit, node->child[LEFT], node, low, node->key);
    int right = tree_walk(audit, node->child[RIGHT], node, node->key + 1, high);
    if (left != right && !audit->problem)
        audit->problem = "the tree is out of balance";
    return left + !node->red;
}

static const char *tree_check(word ledger) {
    struct tree_audit audit = {0, NULL};
    tree_walk(&audit, tree.root, NULL, 0, TREE_KEYS);
    return audit.problem ? audit.problem : set_check_weight(audit.weight, ledger);
}

#endif
