// The spellings of each key: AWS's first, the lower-case one last.

export const DOCUMENT_KEYS = {
  version: ['Version', 'version'],
  id: ['Id', 'id'],
  statements: ['Statement', 'statements'],
};

export const STATEMENT_KEYS = {
  sid: ['Sid', 'sid'],
  effect: ['Effect', 'effect'],
  action: ['Action', 'actions'],
  notAction: ['NotAction', 'notActions'],
  resource: ['Resource', 'resources'],
  notResource: ['NotResource', 'notResources'],
  condition: ['Condition', 'condition', 'conditions'],
  columns: ['Columns', 'columns'],
  rowFilter: ['RowFilter', 'rowFilter'],
  maskedColumns: ['MaskedColumns', 'maskedColumns'],
};
