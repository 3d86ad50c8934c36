const PAST: Readonly<Record<string, string>> = {
  Activate: 'Activated',
  Add: 'Added',
  Approve: 'Approved',
  Ask: 'Asked',
  Attach: 'Attached',
  Change: 'Changed',
  Delete: 'Deleted',
  Detach: 'Detached',
  Disable: 'Disabled',
  Edit: 'Saved',
  Enable: 'Enabled',
  Extend: 'Extended',
  Label: 'Labelled',
  Move: 'Moved',
  New: 'Created the',
  'Re-enrol': 'Re-enrolled',
  Reject: 'Rejected',
  Remove: 'Removed',
  Replace: 'Replaced',
  Republish: 'Republished',
  Reset: 'Reset',
  Resume: 'Resumed',
  Retry: 'Will retry',
  Revoke: 'Revoked',
  Roll: 'Rolled',
  Rotate: 'Rotated',
  Save: 'Saved',
  Set: 'Set',
  Suspend: 'Suspended',
  Test: 'Tested',
  Withdraw: 'Withdrew',
};

/** What to say once a dialog has done what its title says: "Suspend ana" gives "Suspended ana". */
export function inThePast(title: string, newName: string | undefined): string {
  const [verb = '', ...rest] = title.split(' ');
  const past = PAST[verb];
  if (!past) return 'Done';
  return [past, ...rest, ...(verb === 'New' && newName ? [newName] : [])].join(' ');
}
