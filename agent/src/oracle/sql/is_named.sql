begin
  raise;
exception
  when {name} then
    utgrid_raised := '{number}';
  when others then
    null;
end;
