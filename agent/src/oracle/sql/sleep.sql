begin
  {sleeper}.sleep(to_number(:seconds));
end;
