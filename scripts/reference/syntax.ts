import { type ESTree, parseSync, Visitor } from 'vite';

export interface Source {
  readonly file: string;
  readonly text: string;
}

/** A call or a `new` of a plain name. */
export interface Call {
  readonly callee: string;
  readonly args: readonly ESTree.Argument[];
  readonly start: number;
}

/** A function or a constant, with the calls that are made inside it. */
export interface Definition {
  readonly name: string;
  readonly value: ESTree.Node;
  readonly parameters: readonly string[];
  readonly calls: readonly Call[];
}

export interface Module {
  readonly calls: readonly Call[];
  readonly definitions: readonly Definition[];
}

export const VARIES = '…';

export const nameOf = (node: ESTree.Node | undefined) => (node?.type === 'Identifier' ? node.name : '');

export function readModule({ file, text }: Source): Module {
  const { program, errors } = parseSync(file, text);
  if (errors[0]) throw new Error(`${file} cannot be parsed: ${errors[0].message}`);
  const calls: Call[] = [];
  const values: [name: string, value: ESTree.Node][] = [];
  const noteCall = ({ callee, arguments: args, start }: ESTree.CallExpression | ESTree.NewExpression) => {
    if (callee.type === 'Identifier') calls.push({ callee: callee.name, args, start });
  };
  new Visitor({
    CallExpression: noteCall,
    NewExpression: noteCall,
    FunctionDeclaration: (node) => void (node.id && values.push([node.id.name, node])),
    VariableDeclarator: ({ id, init }) => void (id.type === 'Identifier' && init && values.push([id.name, init])),
  }).visit(program);
  const definitions = values.map(([name, value]) => ({
    name,
    value,
    parameters: 'params' in value ? value.params.map(nameOf) : [],
    calls: calls.filter(({ start }) => start >= value.start && start < value.end),
  }));
  return { calls, definitions };
}

/** The texts that an expression can have, as far as they are written in it. */
export function textsOf(node: ESTree.Node | undefined, fill = (_part: ESTree.Node) => VARIES): string[] {
  switch (node?.type) {
    case 'Literal':
      return [String(node.value)];
    case 'TemplateLiteral': {
      const parts = node.expressions.map(fill);
      return [node.quasis.map(({ value }, at) => `${value.cooked}${parts[at] ?? ''}`).join('')];
    }
    case 'ConditionalExpression':
      return [...textsOf(node.consequent, fill), ...textsOf(node.alternate, fill)];
    case 'LogicalExpression':
      return [...textsOf(node.left, fill), ...textsOf(node.right, fill)];
    case 'BinaryExpression':
      return [[node.left, node.right].map((side) => textsOf(side, fill)[0] ?? VARIES).join('')];
    default:
      return [];
  }
}
