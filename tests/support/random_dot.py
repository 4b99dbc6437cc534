"""Random DOT texts, with few names so that nodes, edges and subgraphs come up again."""

NAMES = ["a", '"a"', "b", "c", "d", "é", "o", "-1.5", '"x y"', '"x" + " y"', '"q\\"r"', '"s\\\\t"', '"node"', "<h>"]
NODE_MARKS = ["latent=true", "latent=false", 'latent=""', 'label="} -> b"', "label=<<b>a</b>>"]
EDGE_MARKS = ["dir=back", "dir=forward", "style=invis", "style=solid", "key=k", "color=red"]
GAPS = [" ", "; ", "\n", " /* a -> b */ ", " // c -> d\n", "\n# {\n"]


def random_dot(rng):
    header, body = rng.choice(["digraph", "strict digraph", 'DiGraph "g"']), block(rng, 0)
    # In a strict graph Graphviz drops a repeat with a new key, yet inside a subgraph it adds it as a second edge.
    return header + (body.replace("key=k", "") if "strict" in header else body)


def block(rng, depth):
    count = rng.randint(0, 3) if depth else rng.randint(3, 8)
    return "{" + "".join(statement(rng, depth) + rng.choice(GAPS) for _ in range(count)) + "}"


def statement(rng, depth):
    match rng.randrange(8):
        case 0:
            return f"node [{rng.choice(NODE_MARKS)}]"
        case 1:
            return rng.choice([f"edge [{rng.choice(EDGE_MARKS)}]", "rank=same", "graph [label=a]"])
        case 2:
            return nodes(rng) + marks(rng, NODE_MARKS)
        case 3:
            return operand(rng, depth)
    return " -> ".join(operand(rng, depth) for _ in range(rng.randint(2, 3))) + marks(rng, EDGE_MARKS)


def operand(rng, depth):
    if depth < 3 and rng.random() < 0.35:
        return rng.choice(["", "subgraph ", "subgraph s ", 'subgraph "s" ', "Subgraph t "]) + block(rng, depth + 1)
    return nodes(rng)


def nodes(rng):
    return ", ".join(rng.choice(NAMES) + rng.choice(["", "", "", ":p:n"]) for _ in range(rng.choice([1, 1, 2])))


def marks(rng, choices):
    return "".join(f" [{rng.choice(choices)}]" for _ in range(rng.randint(0, 2)))
