import type { Node } from 'libpg-query';
import { as, namesOf } from '../syntax/tree.js';

/** The name that PostgreSQL gives an output column without an alias (`FigureColname` in parse_target.c). */
export function outputName(node: Node | undefined): string {
  return firmName(node) ?? fallbackName(node) ?? '?column?';
}

function firmName(node: Node | undefined): string | undefined {
  if (!node) return undefined;
  if ('ColumnRef' in node) return namesOf(node.ColumnRef.fields).at(-1);
  if ('FuncCall' in node) return namesOf(node.FuncCall.funcname).at(-1);
  if ('TypeCast' in node) return firmName(node.TypeCast.arg);
  if ('CollateClause' in node) return firmName(node.CollateClause.arg);
  if ('A_Indirection' in node) return firmName(node.A_Indirection.arg);
  if ('CaseExpr' in node) return firmName(node.CaseExpr.defresult);
  if ('A_Expr' in node) return node.A_Expr.kind === 'AEXPR_NULLIF' ? 'nullif' : undefined;
  if ('MinMaxExpr' in node) return node.MinMaxExpr.op?.replace('IS_', '').toLowerCase();
  if ('SQLValueFunction' in node) return node.SQLValueFunction.op?.replace(/^SVFOP_|_N$/g, '').toLowerCase();
  if ('CoalesceExpr' in node) return 'coalesce';
  if ('GroupingFunc' in node) return 'grouping';
  if ('A_ArrayExpr' in node) return 'array';
  if ('RowExpr' in node) return 'row';
  const { subLinkType, subselect } = as(node, 'SubLink') ?? {};
  if (subLinkType === 'EXISTS_SUBLINK') return 'exists';
  if (subLinkType === 'ARRAY_SUBLINK') return 'array';
  if (subLinkType !== 'EXPR_SUBLINK') return undefined;
  let select = as(subselect, 'SelectStmt');
  while (select?.larg) select = select.larg;
  const target = as(select?.targetList?.[0], 'ResTarget');
  return target?.name ?? outputName(target?.val);
}

function fallbackName(node: Node | undefined): string | undefined {
  if (!node) return undefined;
  if ('TypeCast' in node) return namesOf(node.TypeCast.typeName?.names).at(-1);
  if ('CollateClause' in node) return fallbackName(node.CollateClause.arg);
  if ('A_Indirection' in node) return fallbackName(node.A_Indirection.arg);
  return 'CaseExpr' in node ? 'case' : undefined;
}
