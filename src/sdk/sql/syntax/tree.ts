import type { ColumnRef, Node, SelectStmt } from 'libpg-query';

type KeysOf<Union> = Union extends unknown ? keyof Union : never;
export type NodeType = KeysOf<Node>;
export type NodeOf<Type extends NodeType> = Extract<Node, Record<Type, unknown>>;

export function isObject(value: unknown): value is Record<string, unknown> {
  return typeof value === 'object' && value !== null;
}

/** The body of `node`, if it is of that type. */
export function as<Type extends NodeType>(node: Node | undefined, type: Type): NodeOf<Type>[Type] | undefined {
  return node && type in node ? (node as NodeOf<Type>)[type] : undefined;
}

/** The outermost nodes of these types, in order. */
export function outermost<Type extends NodeType>(tree: unknown, ...types: Type[]): NodeOf<Type>[] {
  if (!isObject(tree)) return [];
  if (types.some((type) => type in tree)) return [tree as NodeOf<Type>];
  return Object.values(tree).flatMap((child) => outermost(child, ...types));
}

/** Every node of the type, at any depth. */
export function everywhere<Type extends NodeType>(tree: unknown, type: Type): NodeOf<Type>[] {
  return outermost(tree, type).flatMap((node) => [node, ...everywhere(Object.values(node), type)]);
}

/** Makes `node` into `other`, wherever the tree holds it. */
export function replaceNode(node: Node, other: Node): void {
  for (const type of Object.keys(node)) Reflect.deleteProperty(node, type);
  Object.assign(node, other);
}

/** The parts of a dotted name. A star is left out. */
export function namesOf(parts: readonly Node[] | undefined): string[] {
  return (parts ?? []).flatMap((part) => ('String' in part ? [part.String.sval ?? ''] : []));
}

export function nameNodes(names: readonly string[]): Node[] {
  return names.map((sval) => ({ String: { sval } }));
}

export function isStar({ fields = [] }: ColumnRef): boolean {
  return fields.some((field) => 'A_Star' in field);
}

export function columnNode(...names: string[]): Node {
  return { ColumnRef: { fields: nameNodes(names) } };
}

export const TRUE: Node = { A_Const: { boolval: { boolval: true } } };
export const FALSE: Node = { A_Const: { boolval: {} } };

export function caseNode(condition: Node, result: Node, otherwise?: Node): Node {
  return { CaseExpr: { args: [{ CaseWhen: { expr: condition, result } }], defresult: otherwise } };
}

/** `type` is a built-in one. */
export function castNode(arg: Node, type: string): Node {
  return { TypeCast: { arg, typeName: { names: nameNodes(['pg_catalog', type]), typemod: -1 } } };
}

export function selectNode(fields: SelectStmt): Node {
  return { SelectStmt: { limitOption: 'LIMIT_OPTION_DEFAULT', op: 'SETOP_NONE', ...fields } };
}

export function conjunctsOf(condition: Node | undefined): Node[] {
  const junction = as(condition, 'BoolExpr');
  if (junction?.boolop === 'AND_EXPR') return (junction.args ?? []).flatMap(conjunctsOf);
  return condition ? [condition] : [];
}

/** Flat, as the parser would build it. */
export function allOf(conditions: readonly (Node | undefined)[]): Node | undefined {
  const args = conditions.flatMap(conjunctsOf);
  return args.length > 1 ? { BoolExpr: { boolop: 'AND_EXPR', args } } : args[0];
}

/** Fields that say where in the text a node stood. */
export function isPosition(field: string): boolean {
  return /^location$|list_(?:start|end)$/.test(field);
}
