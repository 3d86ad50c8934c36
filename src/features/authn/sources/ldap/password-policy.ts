import { type BerReader, type BindResponse, Control } from 'ldapts';

// How servers say at a bind that the password is right, but good only for choosing another.

/** draft-behera-ldap-password-policy section 6.2, which OpenLDAP, 389 Directory Server and FreeIPA answer. */
const POLICY_CONTROL = '1.3.6.1.4.1.42.2.27.8.5.1';
const TAG = { warning: 0xa0, graceAuthNsRemaining: 0x81, error: 0x81 };
const ERROR = { passwordExpired: 0, changeAfterReset: 2 };

/** draft-vchu-ldap-pwd-policy, which 389 Directory Server sends unasked. ldapts reads only controls that it has sent. */
const EXPIRED_CONTROL = '2.16.840.1.113730.3.4.4';

/** Active Directory's codes for a password that has expired or must be changed. */
const WINDOWS_MUST_CHANGE = /\bdata (?:532|773)\b/;

class PasswordPolicyControl extends Control {
  mustChange = false;

  constructor() {
    super(POLICY_CONTROL);
  }

  override parseControl(reader: BerReader): void {
    if (reader.readSequence() === null) return;
    if (reader.peek() === TAG.warning) {
      reader.readSequence();
      const warning = reader.peek();
      // Grace logins are there for changing an expired password, and certgate cannot do that.
      this.mustChange = warning === TAG.graceAuthNsRemaining;
      if (warning !== null) reader.readTag(warning);
    }
    if (reader.peek() === TAG.error) {
      const error = reader.readTag(TAG.error);
      this.mustChange ||= error === ERROR.passwordExpired || error === ERROR.changeAfterReset;
    }
  }
}

class PasswordExpiredControl extends Control {
  constructor() {
    super(EXPIRED_CONTROL);
  }
}

/** For one bind. */
export const policyControls = (): Control[] => [new PasswordPolicyControl(), new PasswordExpiredControl()];

export const saysMustChange = ({ controls = [], errorMessage }: BindResponse): boolean =>
  WINDOWS_MUST_CHANGE.test(errorMessage) ||
  controls.some((control) =>
    control instanceof PasswordPolicyControl ? control.mustChange : control instanceof PasswordExpiredControl,
  );
