-- Every outcome, so that `utgrid verify` is more than a list of passes. Each description
-- starts with the outcome that is due.
create or replace package test_outcomes as
  --%suite(Outcomes)

  --%test(passed: two expectations hold)
  procedure holds;

  --%test(failed: the first of two expectations does not hold)
  procedure fails_first;

  --%test(errored: raises)
  procedure raises;

  --%test(errored: raises after a failed expectation)
  procedure fails_and_raises;

  --%test(passed: raises what it declares)
  --%throws(-20001)
  procedure raises_declared;

  --%test(failed: raises another error than it declares)
  --%throws(-20002)
  procedure raises_another;

  --%test(failed: does not raise what it declares)
  --%throws(-20001)
  procedure raises_nothing;

  --%test(errored: its beforetest raises)
  --%beforetest(raises)
  procedure after_broken_setup;

  --%test(errored: its aftertest raises)
  --%aftertest(raises)
  procedure before_broken_cleanup;

  --%test(disabled: would raise)
  --%disabled
  procedure is_disabled;
end test_outcomes;
/

create or replace package body test_outcomes as
  procedure holds is
  begin
    ut.expect(1).to_equal(1);
    ut.expect(2).to_equal(2);
  end holds;

  procedure fails_first is
  begin
    ut.expect(1).to_equal(2);
    ut.expect(2).to_equal(2);
  end fails_first;

  procedure raises is
  begin
    raise_application_error(-20001, 'on purpose');
  end raises;

  procedure fails_and_raises is
  begin
    ut.expect(1).to_equal(2);
    raise_application_error(-20001, 'on purpose');
  end fails_and_raises;

  procedure raises_declared is
  begin
    raise_application_error(-20001, 'on purpose');
  end raises_declared;

  procedure raises_another is
  begin
    raise_application_error(-20001, 'on purpose');
  end raises_another;

  procedure is_disabled is
  begin
    raise_application_error(-20001, 'on purpose');
  end is_disabled;

  procedure raises_nothing is
  begin
    null;
  end raises_nothing;

  procedure after_broken_setup is
  begin
    null;
  end after_broken_setup;

  procedure before_broken_cleanup is
  begin
    null;
  end before_broken_cleanup;
end test_outcomes;
/
